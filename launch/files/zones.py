"""Time zones, from the tz database or from a written offset, and never from the machine's own."""

import functools
import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

UTC_NAMES = ("utc", "gmt", "ut", "z", "zulu")
_OFFSET = re.compile(r"([-+])(\d\d?)(?::?([0-5]\d)(?::?([0-5]\d))?)?")
_NOT_PLACES = {"localtime", "posixrules", "Factory"}


def fixed_zone(offset: str) -> tzinfo | None:
    """The zone of an offset such as `+02:00`, `-0530` or `+2`. Plus is east of Greenwich."""
    found = _OFFSET.fullmatch(offset)
    if not found or int(found[2]) > 23:
        return None
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[1:])
    ahead = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return timezone(ahead if found[1] == "+" else -ahead)


@functools.cache
def zone_named(name: str) -> tzinfo:
    """A zone such as `Europe/Oslo`, `UTC` or `+02:00`."""
    key = name.strip().casefold()
    if key in UTC_NAMES:
        return UTC
    if zone := fixed_zone(re.sub(r"^(utc|gmt) ?", "", key)):
        return zone
    if re.fullmatch(r"etc/gmt[-+]\d+", key):
        raise ValueError(
            f"the sign in '{name}' means the opposite of a UTC offset's; write the offset itself, "
            "as in +02:00 for two hours ahead of UTC"
        )
    for known in zoneinfo.available_timezones() - _NOT_PLACES:
        if known.casefold() == key:
            return zoneinfo.ZoneInfo(known)
    raise ValueError(f"'{name}' names no one time zone; write it as Europe/Oslo, UTC or +02:00")


def utc_offset(local: datetime, zone: tzinfo, abbreviation: str | None = None) -> timedelta:
    """How far a clock in `zone` that shows `local` is ahead of UTC.

    An abbreviation must be the zone's own at that time. It tells apart the two passes of the hour
    that repeats when the clocks go back.
    """
    passes = [local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    offsets = [moment.utcoffset() or timedelta() for moment in passes]
    if offsets[0] < offsets[1]:
        raise ValueError(f"a change of the clocks skips it in {zone}; check it, and `timezone`")
    if abbreviation:
        named = [(moment.tzname() or "").casefold() == abbreviation for moment in passes]
        offsets = [offset for offset, fits in zip(offsets, named, strict=True) if fits]
    if not offsets:
        raise ValueError(f"{zone} then keeps {passes[0].tzname()}; check it, and `timezone`")
    if offsets[0] != offsets[-1]:
        raise ValueError("it comes twice in a change of the clocks; write its UTC offset")
    return offsets[0]
