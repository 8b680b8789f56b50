"""Tracking from one site that measures no elevation.

Such a radar tells next to nothing of height, but an extended filter learns one from its own errors
of linearisation, and grows sure of it. Schmidt's filter leaves the height as it was guessed, and
keeps its uncertainty in the rest of the state.
"""

import numpy as np

from ..models.measurement import Observation
from .filter import Filter
from .mixture import Mixture


class Level(Filter):
    """The IMM, with updates that change neither the vertical elements nor their covariance."""

    def update(self, state: Mixture, observation: Observation) -> Mixture:
        mean, cov, log_prob = super().update(state, observation)
        layout = self.model.layout
        up = np.arange(2, layout.size - layout.turns, 3)
        mean[..., up], cov[..., up[:, None], up] = (
            state.mean[..., up],
            state.cov[..., up[:, None], up],
        )
        return Mixture(mean, cov, log_prob)
