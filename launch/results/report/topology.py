"""Where the nodes and links of the topology drawing go."""

from typing import Any

from ...assembly.plan import Plan
from .findings import loss_share

_WIDTH, _BOX, _ROW = 1120, 130, 78
_LONGEST_LABEL = 17


def topology(plan: Plan, links: dict[str, Any]) -> dict[str, Any]:
    """Boxes and arrows, in the units of the drawing."""
    columns = {kind: list(table) for kind, table in plan.spec.node_tables.items() if table}
    height = _ROW * max(map(len, columns.values()))
    pitch = (_WIDTH - _BOX - 2) / max(1, len(columns) - 1)
    boxes = {
        name: {
            "kind": kind,
            "x": 1 + column * pitch,
            "y": height * (row + 0.5) / len(names),
            "label": name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…",
        }
        for column, (kind, names) in enumerate(columns.items())
        for row, name in enumerate(names)
    }
    arrows = []
    for name, link in links.items():
        source, to = (boxes[end] for end in name.split("->"))
        forward = source["x"] < to["x"]
        shift = 0 if "->".join(name.split("->")[::-1]) not in links else -10 if forward else 10
        x1, x2 = source["x"] + _BOX * forward, to["x"] + _BOX * (not forward)
        y1, y2 = source["y"] + shift, to["y"] + shift
        along = (
            0.72
            if (y2 < y1 - 1) == forward and source["kind"] == "sensors"
            else 0.28
            if forward
            else 0.4
        )
        lost = loss_share(link)
        arrows.append(
            {
                "ends": (x1, y1, x2, y2),
                "at": (x1 + along * (x2 - x1), y1 + along * (y2 - y1) + 4),
                "label": f"{link['bytes_per_second']:,.0f} B/s"
                + f" · {lost:.0%} lost" * bool(lost),
                "lossy": bool(lost),
            }
        )
    return {"width": _WIDTH, "height": height, "box": _BOX, "boxes": boxes, "arrows": arrows}
