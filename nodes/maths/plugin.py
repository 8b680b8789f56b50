"""What rules, filters, motions and measurements have in common.

Each is a class. Its options are the keywords of its `__init__`, what it offers are attributes, and
what it assumes is listed in `assumes`. Nothing else in trackbus knows it by name.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple


class Assumption(NamedTuple):
    """`text` completes the sentence "This assumes that ...". `holds` is asked at load."""

    text: str
    holds: Callable[[Any], bool]


class Plugin:
    """A part that a scenario chooses by name."""

    assumes: ClassVar[Sequence[Assumption]] = ()

    @classmethod
    def unmet(cls, subject: Any) -> Assumption | None:
        """The first assumption that does not hold of `subject`."""
        return next((assumed for assumed in cls.assumes if not assumed.holds(subject)), None)

    def overrides(self, base: type, *methods: str) -> bool:
        """Whether it has its own form of any of these methods of `base`."""
        return any(getattr(type(self), name) is not getattr(base, name) for name in methods)
