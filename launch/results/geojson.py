"""The first run's truth and tracks for maps, as RFC 7946 has them: a feature for each track."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...nodes.maths.models.globe import Globe
from ..assembly.loading import plan_of
from ..files.columns import TRUTH
from ..files.rows import by_target
from .outcome import Outcome

Place = list[float]  # longitude, latitude, and in 3-D the height above the ellipsoid

_DIGITS = (8, 8, 3)  # about a millimetre each


def write_geojson(result: Outcome, globe: Globe, path: Path) -> None:
    """A line of the file for each feature."""
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, feature in enumerate(_features(result, globe)):
            file.write(",\n"[not number :] + json.dumps(feature, allow_nan=False))
        file.write("\n]}\n")


def _features(result: Outcome, globe: Globe) -> Iterator[dict[str, Any]]:
    plan = plan_of(result.scenario)
    for name in (None, *(n for n, (_, model) in plan.estimators().items() if not model.angular)):
        tracks = result.tracks(name) if name else result.truth()
        for rows in by_target(tracks["track"]):
            places = globe.geodetic(tracks["mean"][rows, : plan.dims])[:, [1, 0, 2][: plan.dims]]
            properties = {
                "estimator": name or TRUTH,
                "track": int(tracks["track"][rows[0]]),
                "target": str(tracks["target"][rows[0]]) or None,
                "start": float(tracks["time"][rows[0]]),
                "end": float(tracks["time"][rows[-1]]),
            }
            sound = places[np.isfinite(places).all(axis=1)].tolist()
            yield {"type": "Feature", "properties": properties, "geometry": _geometry(sound)}


def _geometry(places: list[Place]) -> dict[str, Any] | None:
    lines = [[list(map(round, place, _DIGITS)) for place in line] for line in _cut(places)]
    if len(places) < 2:
        return {"type": "Point", "coordinates": lines[0][0]} if places else None
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}


def _cut(places: list[Place]) -> list[list[Place]]:
    """At the antimeridian, as section 3.1.9 asks."""
    lines = [places[:1]]
    for a, b in itertools.pairwise(places):
        if abs(b[0] - a[0]) > 180:
            edge = 180.0 if a[0] > 0 else -180.0
            share = (edge - a[0]) / (b[0] + 2 * edge - a[0] or 1.0)
            rest = [x + share * (y - x) for x, y in zip(a[1:], b[1:], strict=True)]
            lines[-1].append([edge, *rest])
            lines.append([[-edge, *rest]])
        lines[-1].append(b)
    return lines
