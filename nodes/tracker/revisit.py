"""When a track next needs a look (survey, section VII)."""

from typing import NamedTuple

import numpy as np

from ..maths.arrays import SECOND
from ..maths.filters import imm
from ..maths.filters.mixture import Mixture, combine
from ..maths.models.model import Model


class Revisit(NamedTuple):
    """The longest wait, in whole periods, after which every position is still known to `sigma`."""

    model: Model
    sigma: float  # per axis
    period: int
    longest: int

    def wait(self, mixture: Mixture) -> int:
        d, wait = self.model.layout.dims, 0
        while wait + self.period <= self.longest:
            mixture = imm.predict(self.model, mixture, self.period / SECOND)
            variance = np.einsum("rii->r", combine(mixture).cov[:, :d, :d]) / d
            if not len(variance) or variance.max() > self.sigma**2:
                break
            wait += self.period
        return max(wait, self.period)
