"""Sensors, trackers and fusion centres, and under them the maths that they run.

Public here: what a user's own fusion rule needs, and the built-in rules on plain arrays.
See `docs/api.md`.
"""

from .maths.filters.mixture import Gaussian, Mixture
from .maths.fusion.chernoff import chernoff
from .maths.fusion.cross_covariance import cross_covariance
from .maths.fusion.evidence import Evidence
from .maths.fusion.information import information
from .maths.fusion.inside import inside
from .maths.fusion.intersection import ci
from .maths.fusion.naive import naive
from .maths.fusion.oatfa import LocalUpdate, oatfa
from .maths.fusion.rule import Assumption, Estimate, Rule

__all__ = [
    "Assumption",
    "Estimate",
    "Evidence",
    "Gaussian",
    "LocalUpdate",
    "Mixture",
    "Rule",
    "chernoff",
    "ci",
    "cross_covariance",
    "information",
    "inside",
    "naive",
    "oatfa",
]
