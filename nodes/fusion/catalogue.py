"""Rules by name."""

from .cross_covariance import CrossCovariance
from .information import Information
from .inside import Inside
from .intersection import Intersection
from .naive import Naive
from .rule import Rule

# Most accurate first, which is the order in which a refusal suggests others.
RULES: dict[str, type[Rule]] = {
    "information": Information,
    "inside": Inside,
    "cross-covariance": CrossCovariance,
    "ci": Intersection,
    "naive": Naive,
}
