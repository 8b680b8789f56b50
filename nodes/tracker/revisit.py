"""When a track next needs a look (survey, section VII)."""

from typing import Any, NamedTuple

import numpy as np

from ..maths.arrays import SECOND
from ..maths.filters.filter import Filter
from ..maths.filters.mixture import combine


class Revisit(NamedTuple):
    """The longest wait, in whole periods, after which every position is still known to `sigma`."""

    filter: Filter
    sigma: float  # per axis
    period: int
    longest: int

    def wait(self, state: Any) -> int:
        """From the filter's own state."""
        d, wait = self.filter.model.layout.dims, 0
        while wait + self.period <= self.longest:
            state = self.filter.predict(state, self.period / SECOND)
            variance = np.einsum("rii->r", combine(self.filter.mixture(state)).cov[:, :d, :d]) / d
            if not len(variance) or variance.max() > self.sigma**2:
                break
            wait += self.period
        return max(wait, self.period)
