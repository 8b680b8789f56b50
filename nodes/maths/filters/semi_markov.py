"""Switching that depends on how long a mode has lasted (survey, section III-B).

Each mode carries the distribution of its age. Averaging the chain of (mode, age) over it gives
each row a transition matrix of its own (equation 15), with which the IMM goes on as usual.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..models.measurement import Observation
from . import imm
from .filter import Variant
from .mixture import Gaussian, Mixture, alike


class Aged(NamedTuple):
    """An estimate with the probabilities of how long the mode has lasted."""

    mixture: Mixture
    age: Floats  # (rows, modes, ages), given the mode


class SemiMarkov(Variant):
    """The IMM with a transition matrix for each row."""

    knows_stays = True

    def start(self, first: Gaussian, observation: Observation) -> Aged:
        age = np.zeros((len(first.mean), self.model.modes, self.model.switching.ages + 1))
        age[..., -1] = 1  # its first step is still to come
        return Aged(alike(first, self.model.log_prior), age)

    def predict(self, state: Aged, dt: float) -> Aged:
        _, M, A = state.age.shape
        chain = self.model.switching.aged_over(dt).reshape(M, A, M, A)
        flow = np.einsum("rla,lamb->rlmb", state.age, chain)
        mean, cov, log_prob = imm.mix(self.model, state.mixture, flow.sum(axis=-1))
        age = np.einsum("rl,rlmb->rmb", np.exp(state.mixture.log_prob), flow)
        age[..., 0] += 1e-300  # a mode that cannot be the present one is taken to be new
        return Aged(
            Mixture(*self.model.propagate(mean, cov, dt), log_prob),
            age / age.sum(axis=-1, keepdims=True),
        )

    def update(self, state: Aged, observation: Observation) -> Aged:
        return Aged(imm.update(self.model, state.mixture, observation), state.age)

    def mixture(self, state: Aged) -> Mixture:
        return state.mixture
