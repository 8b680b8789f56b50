"""The report of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..terminal import figure_columns, label
from .findings import accuracy_key, rules_of, verdict
from .page import Palette, Trace, chart, render, text

Point = tuple[dict[str, Any], str, dict[str, Any]]  # a cell's values, an estimator, its figures


def sweep_report(sweep: dict[str, Any]) -> str:
    """The whole page, as HTML."""
    done = [cell for cell in sweep["cells"] if "summary" in cell]
    points = [(c["values"], n, e) for c in done for n, e in c["summary"]["estimators"].items()]
    rules = {name for cell in done for name in rules_of(cell["summary"])}
    palette = Palette(dict.fromkeys(name for _, name, _ in points), rules)
    key, words = accuracy_key({str(i): figures for i, (_, _, figures) in enumerate(points)})
    error = f"{words} (m)"
    charts = [
        _against(axis, values, figure, title, points, palette)
        for axis, values in sweep["vary"].items()
        for figure, title in ((key, error), ("nees", "NEES"))
    ]
    fused = [point for point in points if point[1] in rules and point[2][key] is not None]
    cost = [
        palette.trace(
            name,
            mode="markers",
            x=[figures["bytes_per_second"] for _, _, figures in own],
            y=[figures[key] for _, _, figures in own],
            text=[text(described(values)) for values, _, _ in own],
        )
        for name in palette.colours
        if (own := [point for point in fused if point[1] == name])
    ]
    charts.append(
        chart("Accuracy against traffic", "bytes per second", error, cost, hovermode="closest")
    )
    headings, cells = figure_columns([figures for _, _, figures in points])
    return render(
        "sweep.html",
        {"charts": {"curves": charts}},
        title=f"{sweep['scenario']}: sweep",
        subtitle=f"Over {', '.join(sweep['vary'])}",
        headline=f"{len(done)} of {len(sweep['cells'])} cells, on common random numbers",
        warnings=sweep.get("warnings", []),
        findings=_findings(sweep, fused, key, words),
        keys=list(sweep["vary"]),
        headings=[heading.replace("\n", " ") for heading in headings],
        rows=[
            (map(label, values.values()), name, palette.colours[name], row)
            for (values, name, _), row in zip(points, cells, strict=True)
        ],
    )


def _against(
    axis: str, order: list[Any], key: str, title: str, points: Sequence[Point], palette: Palette
) -> dict[str, Any]:
    """One view for each setting of the other keys."""
    numeric = all(type(value) in (int, float) for value in order)
    series: dict[str, dict[str, list[tuple[Any, dict[str, Any]]]]] = defaultdict(dict)
    for values, name, figures in points:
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
        return palette.trace(name, mode=mode, x=xs, y=[f[key] for f in figures], error_y=bars)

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
    found += sweep.get("notes", [])
    doubted = {described(c["values"]) for c in cells if c.get("summary", {}).get("warnings")}
    fused = [point for point in fused if described(point[0]) not in doubted]
    if doubted:
        found.append(f"Cells with a warning, {len(doubted)} of {len(cells)}, are not ranked.")
    by_cell = defaultdict(list)
    for point in fused:
        by_cell[described(point[0])].append(point)
    winners = [min(points, key=lambda point: point[2][key]) for points in by_cell.values()]
    if winners:
        names = [name for _, name, _ in winners]
        usual = max(names, key=names.count)
        values, name, figures = min(winners, key=lambda point: point[2][key])
        found.append(
            f"{usual} is the most accurate rule in {names.count(usual)} of {len(names)} cells."
        )
        if len(cutoffs_of(cells)) < 2:
            found.append(
                f"The lowest {words} is {figures[key]:.4g} m: {name} with {described(values)}."
            )
    bold = [name for _, name, figures in fused if verdict(figures) == "over-confident"]
    return found + [
        f"{name} is over-confident in {bold.count(name)} of {len(winners)} cells."
        for name in dict.fromkeys(bold)
    ]


def cutoffs_of(cells: list[dict[str, Any]]) -> list[float]:
    """The GOSPA cut-offs that the cells were scored with, rising."""
    return sorted({cell.get("summary", {}).get("gospa_cutoff") for cell in cells} - {None})


def described(values: dict[str, Any]) -> str:
    """A cell, by its values."""
    return ", ".join(f"{key} = {label(value)}" for key, value in values.items())
