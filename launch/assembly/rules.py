"""Fusion rules by the names that a scenario gives them: built in, or a user's `module:Class`."""

import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType

from ...nodes.fusion.catalogue import RULES
from ...nodes.fusion.rule import Rule
from ..errors import choices


def find_rule(name: str, folder: Path) -> type[Rule]:
    """Raises LookupError, with what is wrong."""
    if name in RULES:
        return RULES[name]
    module_name, colon, class_name = name.partition(":")
    if not colon:
        known = choices(name, [*RULES, "or your own module:Class"], "the rules")
        raise LookupError(f"there is no rule '{name}'; {known}")
    try:
        module = _import(module_name, folder)
    except Exception as error:  # a user's module may raise anything
        problem = f"{type(error).__name__}: {error}"
        raise LookupError(f"cannot import '{module_name}' from {folder}: {problem}") from error
    rules = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Rule) and value is not Rule
    }
    if class_name not in rules:
        raise LookupError(
            f"'{module_name}' has no subclass '{class_name}' of trackbus.nodes.Rule; "
            + choices(class_name, rules, "it has")
        )
    return rules[class_name]


def _import(name: str, folder: Path) -> ModuleType:
    """A file beside the scenario is loaded afresh, so an edit shows and namesakes never mix."""
    path = folder / f"{name}.py"
    search_path = list(sys.path)
    sys.path.append(str(folder))
    try:
        if not path.is_file():
            return importlib.import_module(name)
        private = f"_trackbus_rule_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
        module = sys.modules[private] = ModuleType(private)
        module.__file__ = str(path)
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        return module
    finally:
        sys.path[:] = search_path
