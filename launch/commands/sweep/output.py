"""A sweep's table, CSV and report."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...results.files import to_json, write_csv
from ...results.report.sweep import sweep_report
from ...results.terminal import figure_columns, label, table


def write_sweep(summary: dict[str, Any], folder: Path) -> None:
    write_csv(folder / "sweep.csv", _rows(summary))
    (folder / "report.html").write_text(sweep_report(summary), "utf-8")
    (folder / "sweep.json").write_text(to_json(summary) + "\n", "utf-8")


def describe_sweep(summary: dict[str, Any]) -> str:
    rows = [row for row in _estimators(summary) if row[1]]
    headings, cells = figure_columns([figures for _, _, figures in rows])
    body = table(
        [*summary["vary"], "estimator", *headings],
        (
            [*map(label, cell["values"].values()), name, *row]
            for (cell, name, _), row in zip(rows, cells, strict=True)
        ),
        text_columns=len(summary["vary"]) + 1,
    )
    warnings = [f"Warning: {warning}" for warning in summary["warnings"]]
    return "\n\n".join([*warnings, body, *summary["notes"]])


def _estimators(summary: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, dict[str, Any]]]:
    """A failed cell has one nameless row."""
    for cell in summary["cells"]:
        estimators = cell["summary"]["estimators"] if "summary" in cell else {"": {}}
        yield from ((cell, name, figures) for name, figures in estimators.items())


def _rows(summary: dict[str, Any]) -> Iterator[Sequence[Any]]:
    flat = [(cell, name, _flat(figures)) for cell, name, figures in _estimators(summary)]
    keys = list(dict.fromkeys(key for _, _, figures in flat for key in figures))
    yield [*summary["vary"], "estimator", *keys, "digest", "error", "warnings"]
    for cell, name, figures in flat:
        values = [v if type(v) in (int, float) else label(v) for v in cell["values"].values()]
        digest = cell.get("summary", {}).get("digest")
        warnings = " ".join(cell.get("summary", {}).get("warnings", []))
        yield [*values, name, *map(figures.get, keys), digest, cell.get("error"), warnings]


def _flat(figures: dict[str, Any]) -> dict[str, Any]:
    flat = {
        key: value for key, value in figures.items() if key not in ("axis_rmse", "ci95", "rule")
    }
    for key, interval in figures.get("ci95", {}).items():
        flat[f"{key}_low"], flat[f"{key}_high"] = interval or (None, None)
    return flat
