"""Where sensors and targets stand in the common frame, and which way their own axes point."""

from collections.abc import Iterator

import numpy as np

from ...nodes.maths.arrays import Floats
from ...nodes.maths.models.globe import EARTH_RADIUS
from ..scenario.base import SitedTable
from ..scenario.spec import Spec

_NOTABLE_STRETCH = 1e-4  # 10 m in 100 km


def start_of(spec: Spec, table: SitedTable) -> Floats:
    """Its first position and velocity."""
    dims, globe = spec.dims or 2, spec.globe
    velocity = np.array([*(table.velocity or ()), 0.0, 0.0, 0.0][:dims])
    if not (table.sited and globe):
        return np.append(table.position or [0.0] * dims, velocity)
    return np.append(globe.local(_place(table, dims)), level_at(spec, table) @ velocity)


def level_at(spec: Spec, table: SitedTable) -> Floats:
    """Turns a vector from the axes in which a table states it."""
    dims, globe = spec.dims or 2, spec.globe
    return globe.from_level(_place(table, dims))[0] if table.sited and globe else np.eye(dims)


def first_site(spec: Spec) -> list[float] | None:
    """The default `geodetic_origin`, if any sensor or target has a place on the globe."""
    tables = (table for kind in (spec.sensors, spec.targets) for table in kind.values())
    return next((_place(table, 3)[0].tolist() for table in tables if table.sited), None)


def of_sites(spec: Spec, stated_origin: bool) -> Iterator[str]:
    """Notes on places that may not mean what their author thinks. `spec` is resolved."""
    tables = {**spec.targets, **spec.sensors}
    sited = {name: table for name, table in tables.items() if table.sited}
    others = [name for name, table in tables.items() if table.position]
    if sited and others and not stated_origin:
        yield (
            f"The `position` of '{others[0]}' counts from the first sensor or target that has a "
            "latitude. If that is wrong, state geodetic_origin."
        )
    for name, sensor in spec.sensors.items():
        if sensor.measurement(spec.dims or 2).guesses:
            yield f"'{name}' measures no elevation, since its `sigma` has only one angle."
    if spec.dims == 2 and sited:
        far = max(float(np.linalg.norm(start_of(spec, table)[:2])) for table in sited.values())
        if (stretch := (far / EARTH_RADIUS) ** 2 / 2) > _NOTABLE_STRETCH:
            yield (
                f"The scene is a plane, which {far / 1e3:.0f} km from its origin shortens lengths "
                f"by {stretch * 1e5:.0f} m in 100 km, and has no slant ranges. State dims = 3."
            )


def _place(table: SitedTable, dims: int) -> Floats:
    return np.array([[table.latitude, table.longitude, table.altitude or 0.0][:dims]])
