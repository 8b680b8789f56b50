"""What a method of registration is."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..filters.mixture import Gaussian


class Sightings(NamedTuple):
    """Measurements of one instant, side by side. `run` counts from the batch's first."""

    run: Ints  # (rows,)
    values: Floats  # (rows, sensors, m): zero where not seen
    detected: Bools  # (rows, sensors)


class Method(Protocol):
    """A way to estimate sensors' biases and take them out of their measurements."""

    @property
    def quorum(self) -> int:
        """How many sensors must see a target for it to be measured."""
        ...

    def learn(self, time: int, sightings: Sightings) -> None: ...

    def measure(self, sightings: Sightings) -> Gaussian:
        """One measurement per row, with the biases removed as far as they are known."""
        ...

    def biases(self) -> tuple[Gaussian, str | None]:
        """One row per run, sensor by sensor; and why not to believe them, if so."""
        ...


def by_run(run: Ints, values: Floats, runs: int) -> Floats:
    """The sum of `values` over the rows of each run."""
    sums = np.zeros((runs, *values.shape[1:]))
    np.add.at(sums, run, values)
    return sums
