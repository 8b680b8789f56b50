"""Fusion rules by the names that a scenario gives them: built in, or a user's `module:Class`."""

from pathlib import Path

from ...nodes.maths.fusion.catalogue import RULES
from ...nodes.maths.fusion.rule import Rule
from ..errors import choices
from .user_code import find_class


def find_rule(name: str, folder: Path) -> type[Rule]:
    """Raises LookupError, with what is wrong."""
    if name in RULES:
        return RULES[name]
    if ":" not in name:
        known = choices(name, [*RULES, "or your own module:Class"], "the rules")
        raise LookupError(f"there is no rule '{name}'; {known}")
    return find_class(name, folder, Rule)
