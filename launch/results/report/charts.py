"""The charts of one run."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ....bus.clock import to_seconds
from ....bus.links.statistics import DROPS
from ....nodes.maths.arrays import Floats
from ...assembly.loading import plan_of
from ...scoring.statistics import chi_square_band
from ..outcome import MOST_PASSAGES, Outcome, history_of, passages_of
from .page import Palette, Trace, chart, numbers, text

_MOST_POINTS = 1000
_MOST_LINKS = 24
_CURVES = {
    "gospa": ("GOSPA", "m"),
    "position_rmse": ("Position RMSE", "m"),
    "velocity_rmse": ("Velocity RMSE", "m/s"),
    "nees": ("NEES, with the 95% band of a consistent estimator", "NEES ÷ dimension"),
    "disagreement": ("Disagreement: RMS distance to the other centres' tracks", "m"),
    "age": ("Age of information", "s"),
}
_MODE_VIEWS = {"first_mode_probabilities": "first run", "mode_probabilities": "all runs"}
_MARKS = {
    "on time": {"color": "#9aa7b4", "symbol": "line-ns-open", "size": 9},
    "late": {"color": "#e69f00", "symbol": "circle", "size": 6},
    "lost": {"color": "#c62828", "symbol": "x-thin-open", "size": 7},
    "rejected": {"color": "#7b4fc9", "symbol": "diamond", "size": 7},
    "in flight at the end": {"color": "#56b4e9", "symbol": "triangle-right", "size": 8},
}


def curves(result: Outcome, palette: Palette) -> list[dict[str, Any]]:
    """Each figure over time, and the mode probabilities."""
    times, shapes = _thin(result.times), fault_windows(result)
    metrics = {name: result.metrics(name) for name in palette.colours}
    style = "lines" if len(times) > 1 else "markers"
    charts = []
    for key, (title, unit) in _CURVES.items():
        shown = {n: m[key] for n, m in metrics.items() if key in m and np.nan_to_num(m[key]).any()}
        data = [
            palette.trace(n, x=times, y=_thin(values), mode=style) for n, values in shown.items()
        ]
        if not data:
            continue
        band = [_nees_band(result)] if key == "nees" else []
        values = np.concatenate(list(shown.values()))
        wide = key != "age" and np.nanmax(values) > 8 * np.nanmedian(values)
        axis = (
            {"type": "log", "dtick": "D2" if np.nanmax(values) < 1e3 * np.nanmin(values) else 1}
            if wide
            else {"rangemode": "tozero" if key == "age" else "normal"}
        )
        charts.append(chart(title, "time (s)", unit, data, shapes=shapes + band, yaxis=axis))
    if (count := max(m["mode_probabilities"].shape[1] for m in metrics.values())) > 1:
        views = {
            f"mode {mode + 1}, {which}": [
                palette.trace(name, x=times, y=_thin(m[key][:, mode]))
                for name, m in metrics.items()
                if m[key].shape[1] > max(1, mode)
            ]
            for key, which in _MODE_VIEWS.items()
            for mode in reversed(range(count))
        }
        blank = chart("Mode probability", "time (s)", "probability", [], shapes=shapes)
        charts.append(blank | {"views": views})
    return charts


def biases(result: Outcome) -> list[dict[str, Any]]:
    """Each registration's estimates and their errors, over time."""
    times, shapes, charts = _thin(result.times), fault_windows(result), []

    def line(name: str, values: Floats, colour: str, dash: str = "solid", **more: Any) -> Trace:
        style = {"color": colour, "dash": dash, "width": 0 if name == "95% bound" else 2}
        return {
            "name": name,
            "x": times,
            "y": _thin(values),
            "mode": "lines",
            "line": style,
            **more,
        }

    for node in plan_of(result.scenario).spec.registrations:
        curves, first, overall = result.biases(node), {}, {}
        for i, name in enumerate(curves["names"]):
            estimate, reach = curves["first_estimate"][:, i], 1.96 * curves["first_sigma"][:, i]
            first[name] = [
                line("95% bound", estimate - reach, "#0072b2", showlegend=False),
                line(
                    "95% bound",
                    estimate + reach,
                    "#0072b2",
                    fill="tonexty",
                    fillcolor="rgba(0,114,178,0.15)",
                ),
                line("estimate", estimate, "#0072b2"),
                line("truth", curves["first_truth"][:, i], "#22272e", "dot"),
            ]
            overall[name] = [
                line("RMSE", curves["rmse"][:, i], "#0072b2"),
                line("bound", curves["bound"][:, i], "#22272e", "dash"),
            ]
        for title, views, scale in (
            ("the first run's estimate", first, "linear"),
            ("error over all runs", overall, "log"),
        ):
            blank = chart(
                f"{node}: {title}",
                "time (s)",
                "bias (SI units)",
                [],
                shapes=shapes,
                yaxis={"type": scale, "exponentformat": "power"},
            )
            charts += [blank | {"views": views}] * bool(views)
    return charts


def fault_windows(result: Outcome) -> list[dict[str, Any]]:
    """Faults that last the whole run are not shaded, as that would shade everything."""
    spec, shapes = plan_of(result.scenario).spec, []
    for name, fault in spec.faults.items():
        start, end = (
            (fault.start, fault.end) if fault.crash is None else (fault.crash, fault.restart)
        )
        if (start or end) and start < (duration := spec.duration or 0):
            label = {
                "text": text(name),
                "textposition": "top center",
                "font": {"size": 11, "color": "#a33"},
            }
            span = {
                "x0": start,
                "x1": min(end or duration, duration),
                "yref": "paper",
                "y0": 0,
                "y1": 1,
            }
            shapes.append(_shade("rgba(198,40,40,0.09)", label=label, **span))
    return shapes


def timeline(result: Outcome) -> dict[str, Any]:
    """The fate of each message of the first batch, link by link."""
    links = list(result.summary["links"])[-_MOST_LINKS:]
    points: dict[str, list[tuple[float, str, str]]] = defaultdict(list)
    for passage in passages_of(result)[:MOST_PASSAGES]:
        if (link := f"{passage.source}->{passage.to}") in links:
            took = to_seconds(passage.at - passage.sent)
            if passage.fate == "delivered":
                slack = 0.01 * (result.summary["speed"] or 0)  # real transport takes some time
                kind, detail = "late" if took > slack else "on time", f"took {took:.3g} s"
            elif passage.fate == "in-flight":
                kind, detail = "in flight at the end", ""
            else:
                kind, detail = "lost" if passage.fate in DROPS else "rejected", passage.fate
            points[kind].append((to_seconds(passage.sent), text(link), detail))
    data: list[Trace] = [
        dict(zip(("x", "y", "text"), zip(*points[kind], strict=True), strict=True))
        | {"name": kind, "mode": "markers", "marker": marker}
        for kind, marker in _MARKS.items()
        if kind in points
    ]
    axis = {"type": "category", "categoryarray": [text(link) for link in reversed(links)]}
    layout = {
        "yaxis": axis,
        "height": 130 + 28 * len(links),
        "hovermode": "closest",
        "showlegend": True,
    }
    return chart(
        "Messages of the first batch",
        "time sent (s)",
        "",
        data,
        shapes=fault_windows(result),
        **layout,
    )


def thinning(result: Outcome) -> dict[str, str]:
    """What the curves and the timeline leave out, in words; nothing if they are whole."""
    stride = math.ceil(len(plan_of(result.scenario).grid) / _MOST_POINTS)
    curves = f"Thinned to one scored instant in {stride:,}; metrics.csv has them all."
    limits = [f"the first {MOST_PASSAGES:,} messages"] * (len(passages_of(result)) >= MOST_PASSAGES)
    limits += [f"the last {_MOST_LINKS} links"] * (len(result.summary["links"]) > _MOST_LINKS)
    timeline = f"Thinned to {' and '.join(limits)}; the table counts them all."
    return {"curves": curves if stride > 1 else "", "timeline": timeline if limits else ""}


def _nees_band(result: Outcome) -> dict[str, Any]:
    """For the mean over runs and targets at one instant."""
    targets = max(1, round(history_of(result).rows / len(result.times)))
    low, high = chi_square_band(
        2 * plan_of(result.scenario).dims * result.summary["runs"] * targets
    )
    return _shade("rgba(0,158,115,0.14)", xref="paper", x0=0, x1=1, y0=low, y1=high)


def _shade(colour: str, **where: Any) -> dict[str, Any]:
    return {"type": "rect", "layer": "below", "fillcolor": colour, "line": {"width": 0}, **where}


def _thin(values: Floats) -> list[float | None]:
    return numbers(values[:: math.ceil(len(values) / _MOST_POINTS)])
