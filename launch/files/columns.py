"""The columns that trackbus knows, the other names they go by, and their units."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

LENGTH = {"m": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3, "ft": 0.3048, "nmi": 1852.0}
SPEED = {"m/s": 1.0, "km/s": 1e3, "km/h": 1 / 3.6, "ft/s": 0.3048, "kn": 1852 / 3600}
ANGLE = {"rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180}
DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
NANOSECONDS = {
    "s": 10**9,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86_400 * 10**9,
}

_SPELLINGS = {
    "°": "deg",
    "degrees": "deg",
    "radians": "rad",
    "metres": "m",
    "meters": "m",
    "feet": "ft",
    "kt": "kn",
    "knots": "kn",
    "mps": "m/s",
    "sec": "s",
    "seconds": "s",
    "μs": "us",
    "utc": "",
    "degree": "deg",
    "degrees_north": "deg",
    "degrees_east": "deg",
    "metre": "m",
    "meter": "m",
    "kts": "kn",
    "m/sec": "m/s",
    "m s-1": "m/s",
    "kph": "km/h",
    "second": "s",
    "msec": "ms",
    "percent": "%",
    "pct": "%",
    "bps": "bit/s",
    "bits/s": "bit/s",
    "kbps": "kbit/s",
    "mbps": "mbit/s",
}
# How programs and people write that there is no value.
_MISSING = {
    *(
        "",
        "-",
        "--",
        "---",
        "\u2013",
        "\u2014",
        "?",
        ".",
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "#n/a",
        "#na",
    ),
    *("nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind", "nat", "\\n"),
    *("null", "(null)", "none", "nil", "missing", "undefined", "#value!", "#div/0!", "#num!"),
}


class Column(NamedTuple):
    """A column's units, and its other names."""

    units: Mapping[str, float]  # factors to the first, which is the default
    aliases: tuple[str, ...] = ()


COLUMNS = {
    "time": Column(NANOSECONDS, ("timestamp", "datetime", "t")),
    "target": Column({}),
    "x": Column(LENGTH, ("east",)),
    "y": Column(LENGTH, ("north",)),
    "z": Column(LENGTH, ("up",)),
    "vx": Column(SPEED),
    "vy": Column(SPEED),
    "vz": Column(SPEED),
    "latitude": Column(DEGREES, ("lat",)),
    "longitude": Column(DEGREES, ("lon", "lng", "long")),
    "altitude": Column(LENGTH, ("alt",)),
    "range": Column(LENGTH),
    "bearing": Column(ANGLE, ("azimuth",)),
    "elevation": Column(ANGLE),
    "range_rate": Column(SPEED),
    "sensor_x": Column(LENGTH),
    "sensor_y": Column(LENGTH),
    "sensor_z": Column(LENGTH),
    "sensor_latitude": Column(DEGREES, ("sensor_lat",)),
    "sensor_longitude": Column(DEGREES, ("sensor_lon",)),
    "sensor_altitude": Column(LENGTH, ("sensor_alt",)),
    "error": Column({}, ("residual", "offset")),
}


def state_names(dims: int) -> list[str]:
    """The columns of a track: positions, then velocities."""
    axes = ["x", "y", "z"][:dims]
    return axes + [f"v{axis}" for axis in axes]


TRUTH = "(truth)"  # in the `estimator` column of a run's tracks
LABELS = ("target", "track", "estimator")  # the columns that hold no numbers
# What only a track file has.
TRACK_COLUMNS = {
    "track": Column({}, ("track_id", "trackid", "track_number", "id")),
    "estimator": Column({}),
    "speed": Column(SPEED, ("sog",)),
    "course": Column(ANGLE, ("cog",)),  # but in degrees where no unit is stated
    **{
        f"sigma_{name}": Column(
            COLUMNS[name].units, tuple(f"sigma_{other}" for other in COLUMNS[name].aliases)
        )
        for name in state_names(3)
    },
    **{
        f"cov_{a}_{b}": Column({}, (f"var_{a}" if a == b else f"cov_{b}_{a}",))
        for a, b in itertools.combinations_with_replacement(state_names(3), 2)
    },
}

# What the trace of a link has.
TRACE_COLUMNS = {
    "delay": Column({"s": 1.0, "ms": 1e-3, "us": 1e-6}, ("latency",)),
    "loss": Column({"share": 1.0, "%": 0.01}, ("loss_rate", "packet_loss")),
    "bit_rate": Column({"bit/s": 1.0, "kbit/s": 1e3, "mbit/s": 1e6}, ("bitrate", "bandwidth")),
}
_ALL_COLUMNS = COLUMNS | TRACK_COLUMNS | TRACE_COLUMNS


def column_named(name: str) -> Column:
    """One that trackbus does not know is of a user's measurement, and has no units."""
    return _ALL_COLUMNS.get(name, Column({}))


def tidy(heading: str) -> str:
    """A heading without its letter case, stray spaces and invisible characters."""
    visible = re.sub("[\u200b\ufeff]", "", heading).strip().strip("#\"'").strip()
    return re.sub(r"[\s_-]+", "_", visible.casefold())


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or says that it has no value."""
    return cell.casefold() in _MISSING


def unit_named(text: str) -> str:
    """The usual spelling of a unit."""
    return _SPELLINGS.get(text.casefold(), text.casefold())


def match(heading: str, name: str, units: Mapping[str, float]) -> str | None:
    """The unit in a tidy heading for `name`, as in `x_(km)`: "" for none, None for no match."""
    if heading == name:
        return ""
    if found := re.fullmatch(rf"{re.escape(name)}_?[(\[]_?(.*?)_?[)\]]", heading):
        return unit_named(found[1])
    if heading.startswith((name + "_", name + "/")):
        unit = unit_named(heading[len(name) + 1 :])
        return unit if unit in units else None
    return None
