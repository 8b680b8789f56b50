"""The page around the charts, and the look that they share."""

import colorsys
import html
import importlib.util
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ...readable import readable

Trace = dict[str, Any]

_HERE = Path(__file__).parent
_FUSED = ("#0072b2", "#d55e00", "#009e73", "#cc3d8f", "#b8860b", "#7b4fc9")
_LOCAL = ("#8aa1b8", "#c2a487", "#93b39b", "#b79fc0")
_BASELINE = "#22272e"


class Palette:
    """One colour for each estimator: strong for rules, pale and dotted for local trackers."""

    def __init__(self, estimators: Iterable[str], fused: Iterable[str]) -> None:
        self.fused, self.colours = list(fused), {}
        stock = {True: iter(_FUSED), False: iter(_LOCAL)}
        for number, name in enumerate(estimators):
            rgb = colorsys.hls_to_rgb(number * 0.618 % 1, 0.45, 0.55)
            spare = "#" + "".join(f"{round(255 * part):02x}" for part in rgb)
            self.colours[name] = (
                _BASELINE if name == "centralized" else next(stock[name in self.fused], spare)
            )

    def trace(self, name: str, **more: Any) -> Trace:
        dash = "solid" if name in self.fused else "dash" if name == "centralized" else "dot"
        line = {
            "color": self.colours[name],
            "width": 2 if name in self.fused else 1.5,
            "dash": dash,
        }
        return {
            "name": text(name),
            "mode": "lines",
            "line": line,
            "marker": {"color": line["color"]},
        } | more


def text(name: str) -> str:
    """Plotly reads some HTML in labels, so a name must be escaped to stay text."""
    return html.escape(name, quote=False)


def numbers(values: Any) -> list[float | None]:
    """Seven digits, with gaps as null."""
    return [
        float(f"{v:.7g}") if math.isfinite(v) else None for v in np.asarray(values, float).tolist()
    ]


def chart(title: str, x: str, y: str, data: Sequence[Trace], **layout: Any) -> dict[str, Any]:
    """One chart for the page's script, with the titles of its axes."""
    for axis, label in (("xaxis", x), ("yaxis", y)):
        layout[axis] = layout.get(axis, {}) | {"title": {"text": text(label)}}
    return {"title": title, "views": {"": data}, "layout": layout}


def render(template: str, data: dict[str, Any], **values: Any) -> str:
    """`data` goes to the page's script. Plotly's script is taken from its package, unimported."""
    plotly = importlib.util.find_spec("plotly")
    assert plotly and plotly.origin
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template(template).render(
        plotly=library.read_text("utf-8"),
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        **{"warnings": []} | values,
    )
    return readable(page)
