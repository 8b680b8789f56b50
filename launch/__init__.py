"""Load a scenario, change it, run it, get arrays. See `docs/api.md`.

The names are imported on first use, so that a node's process loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import BadInput, NodeFailure
    from .output.stored import read_summary
    from .running.result import Result
    from .running.runner import run
    from .scenario.loading import Scenario, load

__all__ = ["BadInput", "NodeFailure", "Result", "Scenario", "load", "read_summary", "run"]

_HOMES = {
    "BadInput": ".errors",
    "NodeFailure": ".errors",
    "Result": ".running.result",
    "Scenario": ".scenario.loading",
    "load": ".scenario.loading",
    "read_summary": ".output.stored",
    "run": ".running.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
