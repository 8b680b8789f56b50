"""The two ways in which a command can fail."""

import difflib
from collections.abc import Iterable

from ..bus.drivers.host import NodeFailure

__all__ = ["BadInput", "NodeFailure", "choices"]


class BadInput(ValueError):
    """A scenario, a data file or an option is wrong. The message says where, and what to do."""


def choices(given: object, allowed: Iterable[str], what: str = "allowed") -> str:
    """The end of a message about a wrong name: the nearest spelling, and all that would do."""
    names = list(allowed)
    near = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean '{near[0]}'? " if near else ""
    return f"{hint}{what.capitalize()}: {', '.join(names) or 'none'}"
