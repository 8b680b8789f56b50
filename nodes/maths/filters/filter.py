"""What a filter is. Its steps are those of the plain IMM until a subclass says otherwise."""

import math
from collections.abc import Sequence
from typing import Any

from ..models.measurement import Observation
from ..models.model import Model
from ..plugin import Plugin
from . import imm
from .mixture import Gaussian, Mixture, alike, per_mode

_MOST_COASTING_STEPS = 32


class Filter(Plugin):
    """An estimator, as functions that leave their arguments as they are.

    Its state is a `Mixture`, or else a named tuple of arrays with a row axis; then it also defines
    `mixture` and `extrapolate`. Its assumptions are asked of its tracker's `model` and `sensors`.
    """

    standard = False  # its estimates are the plain IMM's, so a rule can work out their errors
    knows_colour = False  # it uses the sensors' `correlation`
    knows_stays = False  # it uses the modes' `stay`
    remarks: Sequence[str] = ()  # on its options, for the run's notes

    def __init__(self, model: Model) -> None:
        self.model = model

    def start(self, first: Gaussian, observation: Observation) -> Any:
        """The state of new tracks, which `observation` has already gone into."""
        return alike(first, self.model.log_prior)

    def predict(self, state: Any, dt: float) -> Any:
        """The state `dt` seconds later."""
        return imm.predict(self.model, state, dt)

    def update(self, state: Any, observation: Observation) -> Any:
        """The state after one measurement for each row."""
        return imm.update(self.model, state, observation)

    def mixture(self, state: Any) -> Mixture:
        """The estimate, with one component for each mode of `model`."""
        return state

    def extrapolate(self, mixture: Mixture, dt: float) -> Mixture:
        """`predict`, for those who have only a published estimate: centres and scoring."""
        return self.predict(mixture, dt)

    @property
    def plain_state(self) -> bool:
        """Whether its state is its mixture, as PDA, JPDA and feedback need."""
        return not self.overrides(Filter, "mixture")

    @property
    def smoothable(self) -> bool:
        """Whether it predicts as the smoother takes it to: by `model`, with white noise."""
        return not self.overrides(Filter, "predict")

    def knows_bias_of(self, sensor: str) -> bool:
        """Whether it estimates that sensor's bias."""
        return False

    def coast(self, mixture: Mixture, dt: float) -> Mixture:
        """Extrapolate across a silence, in pieces so that the mode may switch more than once.

        An estimate that is stamped ahead goes back by the model, with no noise.
        """
        mixture, pieces, step = per_mode(mixture), 1, self.model.switching.step
        if dt <= 0:
            return imm.predict(self.model, mixture, dt)
        if self.model.modes > 1 and dt > step:
            pieces = min(math.ceil(dt / step - 1e-9), _MOST_COASTING_STEPS)
        for _ in range(pieces):
            mixture = self.extrapolate(mixture, dt / pieces)
        return mixture


class IMM(Filter):
    """The interacting multiple model estimator; with one mode, the Kalman filter."""

    standard = True


class Variant(Filter):
    """A relative of the IMM, with more in its state than it publishes. That, the IMM predicts."""

    def extrapolate(self, mixture: Mixture, dt: float) -> Mixture:
        return imm.predict(self.model, mixture, dt)

    @property
    def smoothable(self) -> bool:
        return not self.knows_colour
