"""Sensors, trackers and fusion centres, and under them the maths that they run.

Public here: what a user's own fusion rule needs, and the built-in rules on plain arrays.
See `docs/api.md`.
"""

from .filters.mixture import Gaussian, Mixture
from .fusion.chernoff import chernoff
from .fusion.cross_covariance import cross_covariance
from .fusion.evidence import Evidence
from .fusion.information import information
from .fusion.inside import inside
from .fusion.intersection import ci
from .fusion.naive import naive
from .fusion.oatfa import LocalUpdate, oatfa
from .fusion.rule import Assumption, Estimate, Rule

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
