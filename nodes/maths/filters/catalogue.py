"""Filters by name."""

from .adaptive import AdaptiveAcceleration, VariableStructure
from .correlated import Correlated
from .filter import IMM, Filter
from .input_estimation import InputEstimation
from .pseudo_bayes import GPB1, GPB2, Static
from .second_order import SecondOrder
from .semi_markov import SemiMarkov
from .square_root import SquareRoot
from .switching_bias import SwitchingBias
from .two_stage import AccelerationCompensation, TwoStage
from .viterbi import Viterbi

FILTERS: dict[str, type[Filter]] = {
    "imm": IMM,
    "static": Static,
    "gpb1": GPB1,
    "gpb2": GPB2,
    "semi-markov": SemiMarkov,
    "square-root": SquareRoot,
    "imam": TwoStage,
    "iac": AccelerationCompensation,
    "variable-structure": VariableStructure,
    "adaptive-acceleration": AdaptiveAcceleration,
    "correlated": Correlated,
    "second-order": SecondOrder,
    "imbm": SwitchingBias,
    "input-estimation": InputEstimation,
    "viterbi": Viterbi,
}
