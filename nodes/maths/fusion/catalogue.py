"""Rules by name."""

from .chernoff import Chernoff
from .cross_covariance import CrossCovariance
from .information import Information, InformationAsPublished
from .inside import Inside
from .intersection import Intersection
from .naive import Naive
from .oatfa import Oatfa
from .rule import Rule

# The rules that a refusal may suggest, in that order.
CONSISTENT: dict[str, type[Rule]] = {
    "information": Information,
    "inside": Inside,
    "cross-covariance": CrossCovariance,
    "ci": Intersection,
    "chernoff": Chernoff,
}
RULES = CONSISTENT | {
    "oatfa": Oatfa,
    "naive": Naive,
    "information-as-published": InformationAsPublished,
}
