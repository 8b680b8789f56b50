"""The report of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..terminal import figure_columns, headline, label
from .choice import Point, described, distinct_rows, points_of, ranking_key
from .findings import verdict
from .front import front_chart
from .page import Trace, chart, render, text
from .palette import Palette


def sweep_report(sweep: dict[str, Any]) -> str:
    """The whole page, as HTML."""
    done = [cell for cell in sweep["cells"] if "summary" in cell]
    points = points_of(done)
    rules = {point.name for point in points if point.figures["rule"]}
    palette = Palette({point.name: point.figures for point in points})
    key, words = ranking_key(points)
    charts = [
        _against(axis, values, figure, title, points, palette)
        for axis, values in sweep["vary"].items()
        for figure, title in ((key, f"{words} (m)"), ("nees", "NEES"))
    ]
    fused = [point for point in points if point.name in rules and point.figures[key] is not None]
    fronts = [front_chart(points, key, words, palette)] if fused else []
    headings, cells = figure_columns([point.figures for point in points])
    return render(
        "sweep.html",
        {"charts": {"front": fronts, "curves": charts}},
        title=f"{sweep['scenario']}: sweep",
        subtitle=sweep["description"],
        headline=_headline(sweep, done),
        faults=sweep["faults"],
        warnings=sweep["warnings"],
        findings=[*sweep["answers"], *_findings(sweep, fused, key, words), *sweep["notes"]],
        has_front=bool(fronts),
        keys=list(sweep["vary"]),
        headings=headings,
        rows=[
            (values, point.name, palette.colours[point.name], row, verdict(point.figures))
            for values, point, row in distinct_rows(points, cells)
        ],
    )


def _headline(sweep: dict[str, Any], done: list[dict[str, Any]]) -> str:
    extents = {headline(cell["summary"]) for cell in done}
    each = f", each of {extents.pop()}" if len(extents) == 1 else ""
    return (
        f"Over {', '.join(sweep['vary'])}: {len(done)} of {len(sweep['cells'])} cells{each}, on "
        "common random numbers"
    )


def _against(
    axis: str, order: list[Any], key: str, title: str, points: Sequence[Point], palette: Palette
) -> dict[str, Any]:
    """One view for each setting of the other keys."""
    numeric = all(type(value) in (int, float) for value in order)
    series: dict[str, dict[str, list[tuple[Any, dict[str, Any]]]]] = defaultdict(dict)
    for values, name, figures, _ in points:
        if figures[key] is not None:
            others = described({k: v for k, v in values.items() if k != axis})
            x = values[axis] if numeric else text(label(values[axis]))
            series[others].setdefault(name, []).append((x, figures))

    def trace(name: str, pairs: list[tuple[Any, dict[str, Any]]]) -> Trace:
        xs, figures = zip(
            *(sorted(pairs, key=lambda pair: pair[0]) if numeric else pairs), strict=True
        )
        reach = [(f["ci95"][key] or [0, f[key]])[1] - f[key] for f in figures]
        bars = {"array": reach, "thickness": 1, "color": palette.colours[name]}
        mode = "lines+markers" if numeric else "markers"
        points = {"x": xs, "y": [f[key] for f in figures], "error_y": bars}
        return palette.trace(name, mode=mode, marker={"color": bars["color"], "size": 7}, **points)

    views = {others: [trace(*item) for item in own.items()] for others, own in series.items()}
    layout = (
        {}
        if numeric
        else {"xaxis": {"type": "category"}, "scattermode": "group", "scattergap": 0.5}
    )
    return chart(f"{title[0].upper()}{title[1:]} against {axis}", axis, title, [], **layout) | {
        "views": views
    }


def _findings(sweep: dict[str, Any], fused: list[Point], key: str, words: str) -> list[str]:
    cells = sweep["cells"]
    found = [f"Failed: {described(c['values'])}: {c['error']}" for c in cells if "error" in c]
    doubted = {described(c["values"]) for c in cells if c.get("summary", {}).get("warnings")}
    fused = [point for point in fused if described(point.values) not in doubted]
    if doubted:
        found.append(f"Cells with a warning, {len(doubted)} of {len(cells)}, are not ranked.")
    by_cell = defaultdict(list)
    for point in fused:
        by_cell[described(point.values)].append(point)
    winners = [min(points, key=lambda point: point.figures[key]) for points in by_cell.values()]
    if winners:
        names = [point.name for point in winners]
        usual = max(names, key=names.count)
        values, name, figures, _ = min(winners, key=lambda point: point.figures[key])
        found.append(
            f"{usual} is the most accurate rule in {names.count(usual)} of {len(names)} cells."
        )
        if len(cutoffs_of(cells)) < 2:
            found.append(
                f"The lowest {words} is {figures[key]:.4g} m: {name} with {described(values)}."
            )
    bold = [point.name for point in fused if verdict(point.figures) == "over-confident"]
    return found + [
        f"{name} is over-confident in {bold.count(name)} of {len(winners)} cells."
        for name in dict.fromkeys(bold)
    ]


def cutoffs_of(cells: list[dict[str, Any]]) -> list[float]:
    """The GOSPA cut-offs that the cells were scored with, rising."""
    return sorted({cell.get("summary", {}).get("gospa_cutoff") for cell in cells} - {None})
