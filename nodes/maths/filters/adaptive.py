"""Mode sets that follow the target (survey, section III-D)."""

from typing import NamedTuple

import numpy as np

from ..arrays import LOG_ZERO, Floats, Ints, matvec, normalised, symmetric
from ..models.measurement import Observation
from ..models.model import Model
from ..models.motion import ConstantVelocity
from ..plugin import Assumption
from . import imm, kalman
from .filter import Variant
from .mixture import Gaussian, Mixture, alike, combine, merge, mixing_weights

_SWITCHES_COVERED = 0.9  # the rest, the rarest, must then be made up for by a neighbouring mode


def _fewest_active(model: Model) -> int:
    """Enough modes for the likeliest, those that take most of its switches, and one just left.

    A mode that is entered and does not run takes its errors with it, unseen. So where every mode
    is as likely to come next as any other, none can rest.
    """
    leaving = -np.sort(-model.switching.matrix * (1 - np.eye(model.modes)), axis=1)
    short = leaving.cumsum(axis=1) < _SWITCHES_COVERED * leaving.sum(axis=1, keepdims=True)
    successors = int(short.sum(axis=1).max()) + 1
    return min(model.modes, successors + 2)


class Selection(NamedTuple):
    """The modes that each row has switched on, and its estimate in each."""

    modes: Ints  # (rows, active)
    mixture: Mixture


class VariableStructure(Variant):
    """Runs the `active` modes that are likeliest after the next switch.

    The survey leaves the rule open. With this one the transition matrix is the graph of modes: a
    neighbour of a likely mode is woken, and starts from what is mixed into it.
    """

    assumes = (
        Assumption(
            "the modes are linear and share a state: all cv or ct with a turn_rate, or all ca",
            lambda tracker: tracker.model.linear and tracker.model.owns is None,
        ),
    )

    def __init__(self, model: Model, active_modes: int | None = None) -> None:
        super().__init__(model)
        self.active = max(active_modes or model.modes // 2, _fewest_active(model))
        if active_modes and self.active > active_modes:
            self.remarks = (
                f"active_modes was raised to {self.active}: with fewer, the target could enter a "
                "mode that is not running. Make `transition` more banded to run fewer.",
            )

    def start(self, first: Gaussian, observation: Observation) -> Selection:
        modes = self._likeliest(np.tile(self.model.probabilities, (len(first.mean), 1)))
        return Selection(modes, alike(first, normalised(self.model.log_prior[modes])))

    def predict(self, state: Selection, dt: float) -> Selection:
        mean, cov, log_prob = state.mixture
        leaving = self.model.switching.over(dt)[state.modes]
        modes = self._likeliest((np.exp(log_prob)[:, None] @ leaving)[:, 0])
        weights, log_prob = mixing_weights(
            log_prob, np.take_along_axis(leaving, modes[:, None], axis=2)
        )
        mean, cov = merge(weights, mean, cov)
        F, u, Q = (matrix[modes] for matrix in self.model.matrices(dt))
        return Selection(
            modes, Mixture(matvec(F, mean) + u, symmetric(F @ cov @ F.mT) + Q, normalised(log_prob))
        )

    def update(self, state: Selection, observation: Observation) -> Selection:
        scale = self.model.noise_scale
        return Selection(
            state.modes,
            kalman.update(
                state.mixture, observation, None if scale is None else scale[state.modes]
            ),
        )

    def mixture(self, state: Selection) -> Mixture:
        mean, cov, _ = alike(combine(state.mixture), self.model.log_prior)
        whole = Mixture(mean, cov, np.full(mean.shape[:2], LOG_ZERO))
        for part, active in zip(whole, state.mixture, strict=True):
            part[np.arange(len(mean))[:, None], state.modes] = active
        return whole

    def _likeliest(self, probabilities: Floats) -> Ints:
        return np.argsort(-probabilities, axis=1, kind="stable")[:, : self.active]


class Pushed(NamedTuple):
    """An estimate with the acceleration that is taken to act on it."""

    mixture: Mixture
    acceleration: Floats  # (rows, d)
    velocity: Floats  # (rows, d): as predicted, to tell how far the updates then moved it


class AdaptiveAcceleration(Variant):
    """Every mode but the first is pushed by a rough estimate of the present acceleration.

    The estimate grows by the updates' corrections to the combined velocity, spread over `memory`
    seconds, and fades as fast as the first mode is believed.
    """

    assumes = (
        Assumption(
            "the model has two modes or more, all of them cv",
            lambda t: (
                t.model.modes > 1 and all(isinstance(m, ConstantVelocity) for m in t.model.motions)
            ),
        ),
    )

    def __init__(self, model: Model, acceleration_memory: float = 3.0) -> None:
        super().__init__(model)
        self.memory = acceleration_memory

    def start(self, first: Gaussian, observation: Observation) -> Pushed:
        zero = np.zeros((len(first.mean), self.model.layout.dims))
        return Pushed(alike(first, self.model.log_prior), zero, zero + np.inf)

    def predict(self, state: Pushed, dt: float) -> Pushed:
        d = self.model.layout.dims
        known = np.isfinite(state.velocity)  # the first correction is the velocity itself
        correction = np.where(known, self._velocity(state.mixture) - state.velocity, 0)
        fading = np.exp(-dt / self.memory * np.exp(state.mixture.log_prob[:, :1]))
        acceleration = fading * state.acceleration + correction / max(self.memory, dt)
        mixture = imm.predict(self.model, state.mixture, dt)
        mean = mixture.mean.copy()
        mean[:, 1:, : 2 * d] += np.kron((dt**2 / 2, dt), acceleration)[:, None]
        mixture = mixture._replace(mean=mean)
        moving = state.mixture.mean[:, 0, d : 2 * d].any(axis=1, keepdims=True)
        return Pushed(mixture, acceleration, np.where(moving, self._velocity(mixture), np.inf))

    def update(self, state: Pushed, observation: Observation) -> Pushed:
        return state._replace(mixture=imm.update(self.model, state.mixture, observation))

    def mixture(self, state: Pushed) -> Mixture:
        return state.mixture

    def _velocity(self, mixture: Mixture) -> Floats:
        return (np.exp(mixture.log_prob)[:, None] @ mixture.mean)[
            :, 0, self.model.layout.derivative(1)
        ]
