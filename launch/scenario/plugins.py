"""The one way in which a scenario names a class, and gives it its options."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from ...nodes.maths.filters.catalogue import FILTERS
from ...nodes.maths.filters.filter import Filter
from ...nodes.maths.fusion.catalogue import RULES
from ...nodes.maths.fusion.rule import Rule
from ...nodes.maths.models.measurement import Measurement
from ...nodes.maths.models.motion import MOTIONS, Motion
from ...nodes.maths.models.polar import MEASUREMENTS
from ...nodes.tracker.user import UserTracker
from ..errors import choices
from .base import Mistake

T = TypeVar("T")

# Gives the subclass of a base that `module:Class` names, or raises LookupError.
Finder = Callable[[str, type], Any]


class Slot(NamedTuple, Generic[T]):
    """A key that names a class. `given` is how many arguments of `__init__` are no options."""

    word: str
    base: type[T]
    built_in: Mapping[str, type[T]]
    given: int

    def find(self, key: str, name: str, finder: Finder | None) -> type[T]:
        """The class of this name. `key` is where the scenario has it."""
        if name in self.built_in:
            return self.built_in[name]
        if ":" not in name or finder is None:
            known = choices(name, [*self.built_in, "or your own module:Class"], f"the {self.word}s")
            advice = known if self.built_in else "write it as module:Class"
            raise Mistake(key, f"there is no {self.word} '{name}'; {advice}")
        try:
            return finder(name, self.base)
        except LookupError as error:
            raise Mistake(key, str(error)) from None

    def options(self, kind: type[T]) -> dict[str, inspect.Parameter]:
        """The parameters of `kind` that can be named."""
        every = list(inspect.signature(kind).parameters.values())
        given = [p for p in every[: self.given] if p.kind is not p.VAR_KEYWORD]
        return {p.name: p for p in every[len(given) :] if p.kind is not p.VAR_POSITIONAL}

    def takes(self, kind: type[T], option: str) -> bool:
        """Whether `kind` has this option, or takes any."""
        options = self.options(kind)
        return option in options or any(p.kind is p.VAR_KEYWORD for p in options.values())

    def only_to(self, key: str, option: str) -> str:
        """Completes "applies only ..." with the built-in classes that have `option`."""
        names = [f'"{name}"' for name, kind in self.built_in.items() if self.takes(kind, option)]
        return f"to {key} = {' or '.join(names)}"

    def arguments(
        self, kind: type[T], options: Mapping[str, Any] | None, **offered: Any
    ) -> dict[str, Any]:
        """Checked keywords for `kind`: the `options`, and such of `offered` as it names."""
        declared = self.options(kind)
        named = {name: p for name, p in declared.items() if p.kind is not p.VAR_KEYWORD}
        for option in options or ():
            if not self.takes(kind, option):
                known = choices(option, named, "its options")
                raise Mistake(f"options.{option}", f"{kind.__name__} has no such option; {known}")
        found = {key: value for key, value in offered.items() if key in named} | copy.deepcopy(
            dict(options or {})
        )
        for name in (n for n, p in named.items() if p.default is p.empty and n not in found):
            raise Mistake(f"options.{name}", f"missing; {kind.__name__} has no default for it")
        return found

    def make(self, kind: type[T], given: tuple[Any, ...], arguments: Mapping[str, Any]) -> T:
        """An instance. What its `__init__` raises is a mistake in the scenario."""
        try:
            return kind(*given, **arguments)
        except Exception as error:  # a user's class may raise anything
            if kind in self.built_in.values():
                raise Mistake("", str(error)) from None
            problem = f"cannot set up {kind.__name__}: {type(error).__name__}: {error}"
            raise Mistake("", problem) from error


RULE = Slot("rule", Rule, RULES, 1)  # is given the setup
FILTER = Slot("filter", Filter, FILTERS, 1)  # the model
MOTION = Slot("motion", Motion, MOTIONS, 2)  # the layout and q
MEASUREMENT = Slot("measurement", Measurement, MEASUREMENTS, 1)  # the number of dimensions
TRACKER = Slot("tracker", UserTracker, {}, 0)
