"""The generalised IMM (survey, section III-A): the dynamics depend on the old mode and the new.

The survey gives only the form. Here the acceleration may jump when the mode switches, by a sigma
for each pair of modes. So a manoeuvre can begin at any strength, and then be followed with little
noise, where the plain IMM needs a third mode for its onset. It still runs one filter for each mode.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import outer
from ..models.model import Model
from . import imm
from .filter import Filter
from .mixture import Mixture, merge_pairs, mixing_weights, paired


class SecondOrder(Filter):
    """`jump_sigma` is in m/s²: one for every switch, or a matrix from row to column.

    A mode with no acceleration in its state feels the jump for one interval.
    """

    def __init__(self, model: Model, jump_sigma: float | Sequence[Sequence[float]] = 0.0) -> None:
        super().__init__(model)
        sigma, modes = np.array(jump_sigma), model.modes
        if (
            sigma.dtype.kind not in "if"
            or sigma.shape not in ((), (modes, modes))
            or sigma.min() < 0
        ):
            raise ValueError(f"jump_sigma is a number from 0 up, or {modes} rows of {modes}")
        self._jumps = np.square(
            sigma.T if sigma.ndim else sigma * (1 - np.eye(modes))
        )  # (to, from)
        self._accelerates = np.array([motion.accelerates for motion in model.motions])
        if not self._jumps.any():
            self.remarks = ("options.jump_sigma is 0, so the filter is the plain IMM.",)

    def predict(self, state: Mixture, dt: float) -> Mixture:
        model, layout = self.model, self.model.layout
        if dt <= 0:
            return imm.predict(model, state, dt)
        weights, log_prob = mixing_weights(state.log_prob, model.switching.over(dt))
        owns = np.ones((model.modes, layout.size), bool) if model.owns is None else model.owns
        mean, cov, lacks = paired(state.mean, state.cov, owns)
        pushed = np.isin(np.arange(layout.size), layout.derivative(2)) * layout.accelerates
        kept = 1.0 - (lacks & pushed & (self._jumps > 0)[..., None])  # else it jumps from zero
        step = (self._jumps * self._accelerates[:, None])[..., None, None] * np.diag(pushed)
        mean, cov = model.propagate(
            *merge_pairs(weights, mean * kept, cov * outer(kept, kept) + step), dt
        )
        brief = (weights * self._jumps).sum(axis=-1) * ~self._accelerates
        gain = np.zeros((layout.size, layout.dims))
        gain[: 2 * layout.dims] = np.kron([[dt**2 / 2], [dt]], np.eye(layout.dims))
        return Mixture(mean, cov + brief[..., None, None] * (gain @ gain.T), log_prob)
