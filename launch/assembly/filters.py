"""The filter that a tracker's table names, and what each asks of its model and sensors."""

from collections.abc import Callable
from typing import NamedTuple

from ...nodes.maths.filters.adaptive import AdaptiveAcceleration, VariableStructure, fewest_active
from ...nodes.maths.filters.correlated import Correlated
from ...nodes.maths.filters.imm import IMM, Filter
from ...nodes.maths.filters.pseudo_bayes import GPB1, GPB2, Static
from ...nodes.maths.filters.semi_markov import SemiMarkov
from ...nodes.maths.filters.square_root import SquareRoot
from ...nodes.maths.filters.two_stage import TwoStage
from ...nodes.maths.fusion.setup import TrackerModel
from ...nodes.maths.models.motion import ConstantAcceleration, ConstantVelocity
from ..scenario.nodes import Tracker


class Variant(NamedTuple):
    build: Callable[[TrackerModel, Tracker], Filter]
    requirement: str = ""
    fits: Callable[[TrackerModel], bool] = lambda tracker: True
    blends: bool = False  # its state is a plain mixture, as PDA and JPDA need
    switches: bool = True  # or else its tracks are predicted and smoothed without switching too


def _staged(tracker: TrackerModel) -> bool:
    first, *others = tracker.model.motions
    steady = (
        isinstance(first, ConstantVelocity) and not first.push and tracker.model.noise_scale is None
    )
    return steady and bool(others) and all(isinstance(m, ConstantAcceleration) for m in others)


VARIANTS = {
    "imm": Variant(lambda t, _: IMM(t.model), blends=True),
    "static": Variant(lambda t, _: Static(t.model), blends=True, switches=False),
    "gpb1": Variant(lambda t, _: GPB1(t.model), blends=True),
    "gpb2": Variant(lambda t, _: GPB2(t.model)),
    "semi-markov": Variant(lambda t, _: SemiMarkov(t.model)),
    "square-root": Variant(lambda t, _: SquareRoot(t.model)),
    "imam": Variant(
        lambda t, _: TwoStage(t.model),
        "a plain cv mode first, then only ca modes, and no noise_scale",
        _staged,
    ),
    "iac": Variant(
        lambda t, _: TwoStage(t.model),
        "a plain cv mode, then one ca mode, and no noise_scale",
        lambda t: _staged(t) and t.model.modes == 2,
    ),
    "variable-structure": Variant(
        lambda t, table: VariableStructure(
            t.model, max(table.active_modes or t.model.modes // 2, fewest_active(t.model))
        ),
        "linear modes that share one state: all cv or ct with a known turn_rate, or all ca",
        lambda t: t.model.linear and t.model.owns is None,
    ),
    "adaptive-acceleration": Variant(
        lambda t, table: AdaptiveAcceleration(t.model, table.acceleration_memory),
        "two modes or more, all of them cv",
        lambda t: (
            t.model.modes > 1 and all(isinstance(m, ConstantVelocity) for m in t.model.motions)
        ),
    ),
    "correlated": Variant(
        lambda t, _: Correlated(t.model, t.sensors),
        "sensors that are neither converted nor registered, and no noise_scale",
        lambda t: t.model.noise_scale is None and not any(s.convert or s.inputs for s in t.sensors),
    ),
}
