"""Changes to a scenario by dotted key, as `--set`, `--fault` and `--vary` give them."""

import re
import tomllib
from typing import Any

from ..errors import BadInput

_KEY_PART = re.compile(r'"([^"]*)"|([^.\[\]"]+)')


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself. No text is None, which removes the key."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip() or None


def split_assignment(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise BadInput(f"{option} {text}: expected KEY=VALUE")
    return key.strip(), value


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    pieces, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces


def parse_fault(text: str) -> dict[str, Any]:
    fault = {}
    for piece in split_values(text):
        key, value = split_assignment("outage=true" if piece == "outage" else piece, "--fault")
        if key in fault:
            raise BadInput(f"--fault {text}: `{key}` is given twice")
        named = key in ("from", "to", "node") and not value.startswith(("[", '"'))
        fault[key] = value if named else parse_value(value)
    return fault


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    parts = [quoted or bare.strip() for quoted, bare in _KEY_PART.findall(key)]
    if not parts:
        raise BadInput(f"'{key}' is not a key")
    holder: Any = document
    for depth, part in enumerate(parts):
        last, where = depth == len(parts) - 1, ".".join(parts[:depth])
        if isinstance(holder, list):
            if not part.isdecimal() or int(part) >= len(holder):
                raise BadInput(f"{key}: {where} is a list with places 0 to {len(holder) - 1}")
            part = int(part)
        elif not isinstance(holder, dict):
            raise BadInput(f"{key}: {where} is a single value, with no keys of its own")
        elif last:  # the same angle in the other unit gives way
            holder.pop(part.removesuffix("_deg") if part.endswith("_deg") else f"{part}_deg", None)
        if not last:
            holder = holder[part] if isinstance(holder, list) else holder.setdefault(part, {})
        elif value is not None:
            holder[part] = value
        elif isinstance(holder, list) or part in holder:
            del holder[part]  # pyright: ignore[reportArgumentType, reportCallIssue]
        else:
            raise BadInput(f"{key}: no value is given, and there is no such key to remove")
