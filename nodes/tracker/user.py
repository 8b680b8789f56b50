"""What a user's own tracker is given, and what it gives back."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..maths.arrays import Floats, Ints
from ..maths.plugin import Plugin


class Scan(NamedTuple):
    """One scan of one sensor in one run, with k detections of m elements. It may be empty."""

    time: float  # seconds
    sensor: str
    value: Floats  # (k, m), as the sensor measures; but positions are in the common frame
    cov: Floats  # (k, m, m)
    labels: Ints | None  # (k,): the targets' numbers, if the sensor tells them
    origin: Floats  # (dims,): where the sensor is
    axes: Floats  # (dims, dims): turns a direction that `value` gives into the common frame


class Track(NamedTuple):
    """`id` stays the same while the track lives. `mean` has positions, then velocities."""

    id: Hashable
    mean: ArrayLike
    cov: ArrayLike


class UserTracker(Plugin):
    """Subclass this and write `update`. Each run has an instance, made with the `options`."""

    def update(self, scan: Scan) -> Iterable[Track]:
        """Take a scan in, and give all tracks at its time. Scans come in order of time."""
        raise NotImplementedError(f"{type(self).__name__} must define update(scan)")
