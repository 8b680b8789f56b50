"""The tuned scenario's file, and its account for the terminal."""

from pathlib import Path
from typing import Any

import tomli_w

from ...assembly.loading import Scenario, unchecked
from ...errors import BadInput
from ...readable import readable
from ...results.terminal import table
from .tune import Tuning


def tune(scenario: Scenario, out: Path | None, overwrite: bool) -> dict[str, Any]:
    """By default the file goes beside the scenario, where its data files and classes are."""
    path = out or unchecked(scenario)[2] / f"{scenario.name}-tuned.toml"
    if path.is_dir() or not path.parent.is_dir():
        raise BadInput(f"cannot write {path}; --out names a file, in a folder that exists")
    if path.exists() and not overwrite:
        raise BadInput(f"{path} exists; choose another --out, or add --overwrite")
    tuning = Tuning(scenario)
    path.write_text(tomli_w.dumps(readable(tuning.document(path.parent))), "utf-8")
    return readable(tuning.summary() | {"file": str(path)})


def describe_tuning(summary: dict[str, Any]) -> str:
    """For people."""
    values = (
        [key, f"{own['stated']:.4g}", f"{own['tuned']:.4g}", _interval(own["ci95"])]
        for key, own in summary["values"].items()
    )
    trackers = (
        [name, f"{own['points']:,}", f"{own['nis_stated']:.3g}", f"{own['nis_tuned']:.3g}"]
        for name, own in summary["trackers"].items()
    )
    tables = [
        table(["value (SI units)", "stated", "tuned", "95% interval"], values),
        table(["tracker", "points", "NIS as stated", "NIS as tuned"], trackers),
    ]
    return "\n\n".join([*tables, *summary["notes"], f"Tuned scenario: {summary['file']}"])


def _interval(bounds: list[float] | None) -> str:
    return "open" if bounds is None else "{:.4g} to {:.4g}".format(*bounds)
