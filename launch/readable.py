"""Text that can be written as UTF-8, though it came from a file name that is not."""

import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")


def readable(value: Any) -> Any:
    r"""A text, or a document, with each byte that the system could not decode spelt as `\xe9`."""
    if isinstance(value, dict):
        return {readable(key): readable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [readable(item) for item in value]
    if isinstance(value, str):
        return _SURROGATE.sub(lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", value)
    return value
