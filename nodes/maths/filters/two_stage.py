"""IMAM and IAC (survey, section III-C): the multiple bias model whose bias is an acceleration."""

from ..models.model import Model
from ..models.motion import ConstantAcceleration, ConstantVelocity
from ..plugin import Assumption
from .switching_bias import SwitchingBias


def _staged(model: Model) -> bool:
    first, *others = model.motions
    steady = isinstance(first, ConstantVelocity) and not first.push and model.noise_scale is None
    return steady and bool(others) and all(isinstance(m, ConstantAcceleration) for m in others)


class TwoStage(SwitchingBias):
    """IMAM: the interacting multiple acceleration model."""

    assumes = (
        Assumption(
            "the model has a plain cv mode first, then only ca modes, and no noise_scale",
            lambda tracker: _staged(tracker.model),
        ),
    )

    def __init__(self, model: Model) -> None:
        super().__init__(model)


class AccelerationCompensation(TwoStage):
    """IAC: the same with one accelerating mode."""

    assumes = (
        Assumption(
            "the model has a plain cv mode, then one ca mode, and no noise_scale",
            lambda tracker: _staged(tracker.model) and tracker.model.modes == 2,
        ),
    )
