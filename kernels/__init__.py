"""The one seam between the hot functions and their compiled twins.

A function marked `@compiled` stays where it belongs, in numpy, as the reference. If the extension
was built, its twin of the same name runs in its place. A twin takes regular shapes only, and leaves
any others, such as those that broadcast, to the numpy form. `TRACKBUS_KERNELS=numpy` turns all off.
"""

import functools
import importlib
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

REFERENCES: dict[str, Callable[..., Any]] = {}  # the numpy forms, by name


def _load() -> tuple[Any, str]:
    if os.environ.get("TRACKBUS_KERNELS") == "numpy":
        return None, "TRACKBUS_KERNELS says so"
    try:
        module = importlib.import_module(f"{__name__}.native")
    except ImportError:
        return None, "for compiled ones, install again with a C compiler"
    sources = sorted(Path(__file__).parent.glob("*.p[xy][ix]"))
    if zlib.crc32(b"".join(path.read_bytes() for path in sources)) != module.SOURCES:
        return None, "the compiled ones are older than their source; install again"
    return module, ""


native, WHY_NOT_COMPILED = _load()
IN_USE = "compiled" if native else "numpy"


def compiled(reference: Function) -> Function:
    """The twin of this function, if there is one. Its arguments are given by position."""
    REFERENCES[reference.__name__] = reference
    if native is None:
        return reference
    kernel = native.Kernel(getattr(native, reference.__name__), reference)
    return functools.update_wrapper(kernel, reference)  # pyright: ignore[reportReturnType]
