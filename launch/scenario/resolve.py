"""Fill in what a scenario leaves to its data files, so that every process agrees on it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ...bus.clock import to_seconds
from ..assembly.data import DataFiles
from ..errors import BadInput
from ..files.samples import Samples
from .base import MIN_PERIOD, Mistake
from .references import find_dims
from .spec import Spec

_KINDS = {"elapsed": "elapsed seconds", "absolute": "absolute times", "local": "dates with no zone"}


def resolve(spec: Spec, folder: Path) -> tuple[Spec, DataFiles]:
    document = spec.plain()
    document["dims"] = find_dims(spec)
    tables = [t for kind in ("targets", "sensors") for t in document[kind].values() if "file" in t]
    for table in tables:
        table["file"] = str((folder / Path(table["file"]).expanduser()).resolve())
    data = DataFiles(Spec.model_validate(document))
    truths = [data.truth(name) for name, target in spec.targets.items() if target.file]
    scans = {name: data.measurements(name) for name, sensor in spec.sensors.items() if sensor.file}
    for name, samples in scans.items():
        gaps = np.diff(samples.instants)
        period = max(to_seconds(int(np.median(gaps))), MIN_PERIOD) if len(gaps) else 1.0
        document["sensors"][name].setdefault("period", period)
    _set_labelling(spec, document, data)
    if files := [*truths, *scans.values()]:
        _set_origins(document, files)
    if "duration" not in document:
        raise Mistake("duration", "missing; only a scenario with data files can do without")
    return Spec.model_validate(document), data


def _set_origins(document: dict[str, Any], files: list[Samples]) -> None:
    for other in files[1:]:
        if other.kind != files[0].kind:
            raise BadInput(
                f"{files[0].path} has {_KINDS[files[0].kind]} and {other.path} has "
                f"{_KINDS[other.kind]}, so they share no origin. Write both the same way, or give "
                "dates a `timezone`"
            )
    origin = document.setdefault("time_origin_ns", min(int(file.instants[0]) for file in files))
    for file in files:
        if file.instants[0] < origin:
            raise Mistake("time_origin_ns", f"is after the first row of {file.path}")
    span = to_seconds(max(int(file.instants[-1]) for file in files) - origin)
    document.setdefault("duration", max(span, MIN_PERIOD))
    for file in files:
        if file.geodetic and len(file.values):
            document.setdefault("geodetic_origin", [*file.values[0].tolist(), 0.0][:3])


def _set_labelling(spec: Spec, document: dict[str, Any], data: DataFiles) -> None:
    """A file has labels if it has a `target` column, or never two rows in a scan and one target."""
    targets = [label for name in spec.targets for label in data.labels(name)]
    _mark_several_targets(spec, document, data, targets)
    for name, table in spec.sensors.items():
        labelled = not (table.clutter or table.merge_within)
        if table.file:
            samples = data.measurements(name)
            rows = list(
                zip(samples.time.tolist(), samples.labels or itertools.repeat(""), strict=False)
            )
            clear = len(set(rows)) == len(rows) and (
                samples.labels is not None or len(targets) <= 1
            )
            if table.labelled and not clear:
                problem = "needs a `target` column, with each target at most once in a scan"
                raise Mistake(f"sensors.{name}.labelled", f"{samples.path} {problem}")
            labelled &= clear
            if samples.origins is not None:
                document["sensors"][name]["columns"].setdefault("sensor_x", "sensor_x")  # it moves
        document["sensors"][name].setdefault("labelled", labelled)
    for table in document["trackers"].values():
        labelled = all(
            document["sensors"][name]["labelled"] for name in spec.behind(table["sensors"])
        )
        table.setdefault("association", "labels" if labelled else "gnn")


def _mark_several_targets(
    spec: Spec, document: dict[str, Any], data: DataFiles, targets: list[str]
) -> None:
    """Name the `target` column wherever labels matter. With one target in all, they do not."""
    files = {("targets", n): data.truth(n) for n, table in spec.targets.items() if table.file}
    files |= {
        ("sensors", n): data.measurements(n) for n, table in spec.sensors.items() if table.file
    }
    several = len(targets) > 1 or len({x for f in files.values() for x in f.labels or ()}) > 1
    for (kind, name), file in files.items():
        table = document[kind][name]
        if file.labels and several:
            table["columns"].setdefault("target", "target")
        by_label = file.labels and "target" in table["columns"] and table.get("labelled", True)
        if by_label and targets and not set(targets) & set(file.labels or ()):
            known = ", ".join(dict.fromkeys(targets))
            problem = f"no label in {file.path} names a target ({known}); rename them, or state"
            raise Mistake(f"{kind}.{name}", f"{problem} labelled = false")
