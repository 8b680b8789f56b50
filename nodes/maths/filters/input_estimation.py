"""Input estimation (survey, section IV): a manoeuvre is an unknown step in the acceleration.

One filter takes it that there was no step in the last `window` intervals, and one more that there
was at the start of each. The survey's sources then test, and correct the state once. Here each is
weighed by its probability, which needs no threshold and keeps the covariance honest before a step
is certain. The oldest joins the first as it leaves the window.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import LOG_ZERO, Floats, matvec, normalised, symmetric
from ..models.measurement import Observation
from ..models.model import Model
from ..plugin import Assumption
from . import kalman
from .filter import Variant
from .mixture import Gaussian, Mixture, alike, combine


class Onsets(NamedTuple):
    """The first hypothesis is of no step, and the others of ever older ones."""

    hypotheses: Mixture  # (rows, 1 + window)
    ago: Floats  # (rows, window): seconds since each step


class InputEstimation(Variant):
    """Steps have the sigma `step_sigma`, in m/s², and come every `step_interval` seconds or so."""

    assumes = (
        Assumption(
            "the model has a single mode, of ca; its q may be 0",
            lambda t: t.model.modes == 1 and t.model.linear and t.model.layout.accelerates,
        ),
    )

    def __init__(
        self, model: Model, window: int = 20, step_sigma: float = 10.0, step_interval: float = 20.0
    ) -> None:
        super().__init__(model)
        if type(window) is not int or not 1 <= window <= 200:
            raise ValueError("window is a whole number from 1 to 200")
        if not all(isinstance(x, int | float) and x > 0 for x in (step_sigma, step_interval)):
            raise ValueError("step_sigma and step_interval are numbers above 0")
        self._window, self._interval = window, step_interval
        pushed = np.isin(np.arange(model.layout.size), model.layout.derivative(2))
        self._step = np.diag(pushed * step_sigma**2)

    def start(self, first: Gaussian, observation: Observation) -> Onsets:
        hypotheses = alike(first, np.array([0.0] + [LOG_ZERO] * self._window))
        return Onsets(hypotheses, np.zeros((len(first.mean), self._window)))

    def predict(self, state: Onsets, dt: float) -> Onsets:
        if dt <= 0:
            return state
        (mean, cov, log_prob), chance = state.hypotheses, -np.expm1(-dt / self._interval)
        ends = [0, -1]
        steady = combine(Mixture(mean[:, ends], cov[:, ends], normalised(log_prob[:, ends])))
        fresh = combine(state.hypotheses)
        mean = np.concatenate([steady.mean[:, None], fresh.mean[:, None], mean[:, 1:-1]], axis=1)
        cov = np.concatenate(
            [steady.cov[:, None], fresh.cov[:, None] + self._step, cov[:, 1:-1]], axis=1
        )
        none = np.logaddexp.reduce(log_prob[:, ends], axis=1, keepdims=True)
        odds = np.full((len(mean), 1), np.log(chance) + dt / self._interval)
        log_prob = normalised(np.hstack([none, odds, log_prob[:, 1:-1]]))
        F, u, Q = self.model.matrices(dt)
        moved = Mixture(matvec(F, mean) + u, symmetric(F @ cov @ F.mT) + Q, log_prob)
        return Onsets(moved, np.pad(state.ago[:, :-1], ((0, 0), (1, 0))) + dt)

    def update(self, state: Onsets, observation: Observation) -> Onsets:
        return state._replace(hypotheses=kalman.update(state.hypotheses, observation))

    def mixture(self, state: Onsets) -> Mixture:
        return alike(combine(state.hypotheses), self.model.log_prior)

    def extrapolate(self, mixture: Mixture, dt: float) -> Mixture:
        """Steps at any time are as white jerk, as far as a covariance can tell."""
        mean, cov, log_prob = super().extrapolate(mixture, dt)
        d, T = self.model.layout.dims, max(dt, 0.0)
        jerk = [
            [T**5 / 20, T**4 / 8, T**3 / 6],
            [T**4 / 8, T**3 / 3, T**2 / 2],
            [T**3 / 6, T**2 / 2, T],
        ]
        return Mixture(mean, cov + np.kron(jerk, self._step[-d:, -d:]) / self._interval, log_prob)

    @property
    def smoothable(self) -> bool:
        return False

    def likeliest_step(self, state: Onsets) -> tuple[Floats, Floats]:
        """How many seconds ago it began, and the acceleration since."""
        rows, best = np.arange(len(state.ago)), state.hypotheses.log_prob[:, 1:].argmax(axis=1)
        acceleration = state.hypotheses.mean[rows, 1 + best][:, self.model.layout.derivative(2)]
        return state.ago[rows, best], acceleration
