"""The files of a run's folder."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..report.run import run_report
from ..running.result import Result
from ..scenario.loading import plan_of


def write_results(result: Result, folder: Path) -> None:
    (folder / "scenario.toml").write_text(tomli_w.dumps(result.scenario.resolved()), "utf-8")
    write_csv(folder / "metrics.csv", _metrics(result))
    write_csv(folder / "tracks.csv", _tracks(result))
    (folder / "report.html").write_text(run_report(result), "utf-8")
    (folder / "summary.json").write_text(to_json(result.summary) + "\n", "utf-8")


def to_json(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False, default=str)


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_cell(value) for value in row] for row in rows)


def _cell(value: Any) -> Any:
    """No value is an empty cell. Text that a spreadsheet would run as a formula gets a quote."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def _metrics(result: Result) -> Iterator[Sequence[Any]]:
    curves = {name: result.metrics(name) for name in result.summary["estimators"]}
    keys = [key for key, curve in next(iter(curves.values())).items() if curve.ndim == 1]
    yield ["estimator", "time", *keys]
    for name, metrics in curves.items():
        for row in np.column_stack([result.times, *(metrics[key] for key in keys)]).tolist():
            yield [name, *row]


def _tracks(result: Result) -> Iterator[Sequence[Any]]:
    plan = plan_of(result.scenario)
    axes = ["x", "y", "z"][: plan.dims]
    axes += [f"v{axis}" for axis in axes]
    yield ["estimator", "time", "track", *axes, *(f"sigma_{axis}" for axis in axes)]
    sources = [("(truth)", result.truth())]
    sources += [(n, result.tracks(n)) for n, (_, m) in plan.estimators().items() if not m.angular]
    for name, tracks in sources:
        mean = tracks["mean"]
        sigma = np.sqrt(np.einsum("rii->ri", tracks["cov"])) if "cov" in tracks else mean * np.nan
        rows = zip(
            tracks["time"].tolist(),
            tracks["track"].tolist(),
            np.hstack([mean, sigma]).tolist(),
            strict=True,
        )
        for time, track, values in rows:
            yield [name, time, track, *values]
