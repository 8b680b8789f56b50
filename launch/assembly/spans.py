"""Notes on data files that do not cover the same time, or the same place."""

import itertools
from collections.abc import Iterator

from ...bus.clock import to_seconds
from ..files.samples import Samples
from ..scenario.spec import Spec
from .data import DataFiles

_SLACK = 0.05  # of the scored time: a file that ends so much early moves no figure by more


def of_spans(spec: Spec, data: DataFiles) -> Iterator[str]:
    """`spec` is resolved."""
    origin, files = spec.time_origin_ns or 0, data.all()
    spans = {
        key: (
            to_seconds(int(file.instants[0]) - origin),
            to_seconds(int(file.instants[-1]) - origin),
        )
        for key, file in files.items()
    }
    start, end = spec.settle, spec.duration or 0.0
    slack = max(_SLACK * (end - start), spec.score_every)
    truths = [span for (kind, _), span in spans.items() if kind == "targets"]
    inputs = [span for (kind, _), span in spans.items() if kind != "targets"]
    if truths and inputs and len(truths) == len(spec.targets):
        (first, last), (since, until) = _hull(truths), _hull(inputs)
        if first > max(start, since) + slack or last < min(end, until) - slack:
            yield (
                f"The truth covers only {first:g} to {last:g} s, and tracks outside that count as "
                "false. If their targets were there, state `settle` and `duration` within it."
            )
    logs = {name: span for (kind, name), span in spans.items() if kind == "trackers"}
    if logs and (last := _hull(list(logs.values()))[1]) < end - slack:
        yield f"The track files end at {last:g} s, before the run's end at {end:g} s."
    for (a, (a0, a1)), (b, (b0, b1)) in itertools.combinations(logs.items(), 2):
        if a1 < b0 or b1 < a0:
            yield (
                f"The files of '{a}' and '{b}' never overlap: they cover {a0:g} to {a1:g} s and "
                f"{b0:g} to {b1:g} s. Check their clocks and zones."
            )


def of_frames(files: list[Samples], stated_origin: bool) -> Iterator[str]:
    """Where some are in latitude and longitude and some in metres, their origin is a guess."""
    geodetic = [file for file in files if file.geodetic]
    local = [file for file in files if not file.geodetic]
    if geodetic and local and not stated_origin:
        yield (
            f"{geodetic[0].path.name} has latitude and longitude, and {local[0].path.name} has "
            "not, so the first row of the former was taken as the origin of both. If that is "
            "wrong, state geodetic_origin."
        )


def _hull(spans: list[tuple[float, float]]) -> tuple[float, float]:
    return min(first for first, _ in spans), max(last for _, last in spans)
