"""`trackbus calibrate`: a sensor's bias model from a CSV file of its errors."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError, model_validator

from ...bus.clock import SECOND
from ...nodes.maths.registration.calibration import (
    BiasModel,
    Unobservable,
    by_autocorrelation,
    by_likelihood,
)
from ..assembly.loading import with_changes
from ..errors import BadInput
from ..files.samples import read_errors
from ..results.terminal import table
from ..scenario.base import FileTable
from ..scenario.explain import first_mistake

FORMAT = 1


class _Dialect(FileTable):
    @model_validator(mode="after")
    def _check(self) -> "_Dialect":
        self.check_columns()
        return self


def calibrate(path: Path, dialect: dict[str, Any]) -> dict[str, Any]:
    """The bias model that fits a file of errors. `dialect` has the file's keys."""
    try:
        samples = read_errors(
            path, _Dialect.model_validate(with_changes({"file": str(path)}, dialect))
        )
    except ValidationError as error:
        mistake = first_mistake(error)
        raise BadInput(f"--set {mistake.key}: {mistake}") from None
    seconds, errors = (samples.time - samples.time[0]) / SECOND, samples.values[:, 0]
    try:
        exact, interval = by_likelihood(seconds, errors)
    except Unobservable as reason:
        raise BadInput(f"{path}: {reason}") from None
    summary = {
        "format": FORMAT,
        "samples": len(errors),
        "likelihood": exact._asdict(),
        "bias_time_ci95": interval,
    }
    try:
        return summary | {
            "autocorrelation": by_autocorrelation(seconds, errors, exact.bias_time)._asdict(),
            "notes": list(samples.notes),
        }
    except Unobservable as reason:
        notes = [*samples.notes, f"No second opinion: {reason}."]
        return summary | {"autocorrelation": None, "notes": notes}


def describe_calibration(summary: dict[str, Any]) -> str:
    """For the terminal."""
    methods = [method for method in ("likelihood", "autocorrelation") if summary[method]]
    rows = ([method, *(f"{value:.4g}" for value in summary[method].values())] for method in methods)
    low, high = summary["bias_time_ci95"]
    verdict = f"From {summary['samples']:,} samples, bias_time is {low:.4g} to {high:.4g} s (95%)."
    return "\n\n".join([table(["method", *BiasModel._fields], rows), verdict, *summary["notes"]])
