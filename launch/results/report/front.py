"""A sweep's accuracy against its bits per second, with every point labelled."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from ..terminal import label
from .choice import Point, best_of, described, front, rivals
from .page import Trace, chart, text
from .palette import Palette

_HEIGHT = 440  # of the plot, in pixels
_WIDTHS, _AXIS = (
    (340, 700, 1100),
    70,
)  # of the charts for which labels are placed, and of their axis
_LETTER, _LINE, _MARKER = 6.0, 14, 14  # in pixels
_MARGIN = 0.16  # of the points' span, on each side, for labels to stand in
_Box = tuple[float, float, float, float]  # left, right, bottom, top


def front_chart(points: Sequence[Point], key: str, words: str, palette: Palette) -> dict[str, Any]:
    """One view for each set of conditions. Both axes are logarithmic."""
    groups = {
        conditions: shown
        for conditions, group in rivals(points).items()
        if (shown := [point for point in group if point.bits and point.figures[key]])
    }
    everything = [point for group in groups.values() for point in group]
    spans = _span([p.bits for p in everything]), _span([p.figures[key] for p in everything])
    x, y = ({"type": "log", "range": span} for span in spans)
    blank = chart(
        "Accuracy against traffic",
        "bit/s",
        f"{words} (m)",
        [],
        hovermode="closest",
        height=_HEIGHT + 54,
        xaxis=x,
        yaxis=y,
    )
    return blank | {
        "views": {name: _traces(group, key, palette) for name, group in groups.items()},
        "labels": {
            name: {width: _labels(group, key, spans, palette, width - _AXIS) for width in _WIDTHS}
            for name, group in groups.items()
        },
    }


def _span(values: list[float]) -> list[float]:
    low, high = (math.log10(end(values, default=1)) for end in (min, max))
    margin = _MARGIN * max(high - low, 0.05)
    return [low - margin, high + margin]


def _traces(points: list[Point], key: str, palette: Palette) -> list[Trace]:
    def places(some: Sequence[Point]) -> Trace:
        return {"x": [p.bits for p in some], "y": [p.figures[key] for p in some]}

    line = {"color": "#9aa7b4", "width": 2, "shape": "hv"}
    traces = [places(front(points, key)) | {"name": "front", "mode": "lines", "line": line}]
    traces[0]["hoverinfo"] = "skip"
    for name in dict.fromkeys(point.name for point in points):
        own = [point for point in points if point.name == name]
        marker = {"color": palette.colours[name], "size": 10, "symbol": list(map(_symbol, own))}
        hover = [text(described(point.values)) for point in own]
        traces.append(palette.trace(name, mode="markers", marker=marker, text=hover, **places(own)))
    if best := best_of(points, key):
        frame = {"symbol": "square-open", "size": 20, "color": "#22272e"}
        traces.append(places([best]) | {"name": "best choice", "mode": "markers", "marker": frame})
    return traces


def _symbol(point: Point) -> str:
    return ("circle" if point.honest else "x") + ("" if point.fits else "-open")


def _labels(
    points: list[Point], key: str, spans: Sequence[list[float]], palette: Palette, room: int
) -> list[dict[str, Any]]:
    """Each takes the nearest free place, with a line to its point. A phone has only the front's."""
    (left, right), (bottom, top) = spans
    logs = [(math.log10(point.bits), math.log10(point.figures[key])) for point in points]
    pixels = [
        ((x - left) / (right - left) * room, (y - bottom) / (top - bottom) * _HEIGHT)
        for x, y in logs
    ]
    taken, labels = [_box(x, y, _MARKER) for x, y in pixels], []
    for point, (x, y), (across, up) in zip(points, logs, pixels, strict=True):
        if room < _WIDTHS[0] and point not in front(points, key):
            continue
        words = ", ".join([point.figures["rule"], *map(_short, point.choices.items())])
        width = _LETTER * len(words)
        dx, dy = _free_place(across, up, width, taken, room)
        taken.append(_box(across + dx, up + dy, width))
        colour = palette.colours[point.name]
        labels.append(
            {"x": x, "y": y, "ax": dx, "ay": -dy, "text": text(words), "standoff": 5}
            | {"arrowcolor": colour, "arrowwidth": 0.5, "arrowhead": 0, "borderpad": 0}
            | {"bgcolor": "rgba(255,255,255,0.85)"}
            | {"font": {"size": 11, "color": colour}}
        )
    return labels


def _short(choice: tuple[str, Any]) -> str:
    key, value = choice
    return value if isinstance(value, str) else f"{key.rpartition('.')[2]} {label(value)}"


def _free_place(
    x: float, y: float, width: float, taken: list[_Box], room: int
) -> tuple[float, float]:
    beside, lines = width / 2 + _MARKER, _HEIGHT // _LINE
    places = itertools.product((beside, -beside, 0.0), (k * _LINE for k in range(-lines, lines)))
    for dx, dy in sorted(places, key=lambda place: abs(place[1])):
        a = _box(x + dx, y + dy, width)
        inside = a[0] >= 0 and a[1] <= room and a[2] >= 0 and a[3] <= _HEIGHT
        if inside and not any(
            a[0] < b[1] and b[0] < a[1] and a[2] < b[3] and b[2] < a[3] for b in taken
        ):
            return dx, dy
    return beside, 0.0


def _box(x: float, y: float, width: float) -> _Box:
    return x - width / 2, x + width / 2, y - _LINE / 2 + 0.5, y + _LINE / 2 - 0.5
