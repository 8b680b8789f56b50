"""The users' classes that one scenario names."""

from collections.abc import Collection
from pathlib import Path

from .user_code import find_class


class UserClasses:
    """A `Finder`, which imports each class once. `folder` is where modules are looked for first.

    If `trusted` is given, no name outside it is imported: so it is for a recording.
    """

    def __init__(self, folder: Path, trusted: Collection[str] | None = None) -> None:
        self.folder, self._trusted = folder, trusted
        self.found: dict[tuple[str, type], type] = {}

    def __call__(self, name: str, base: type) -> type:
        if self._trusted is not None and name not in self._trusted:
            raise LookupError(
                "a recording never makes trackbus import code. To use "
                f"{name} from this folder, name it again in this key with --set"
            )
        if (name, base) not in self.found:
            self.found[name, base] = find_class(name, self.folder, base)
        return self.found[name, base]
