"""How much was offered to each limited channel, as a share of what it can carry."""

from collections import Counter
from collections.abc import Mapping

from ...bus.links.statistics import WHOLE_LOAD, LinkStatistics

Links = Mapping[tuple[str, str], LinkStatistics]

MOST_LOAD = 100.0  # stands for any more, as of a channel that carries nothing


def channel_loads(links: Links, batches: float) -> dict[str, float]:
    """By name, that of each channel's busiest quarter. Retries and dropped messages count."""
    loads: dict[str, float] = {}
    for key, offered in sum((each.load for each in links.values()), Counter[str]()).items():
        name, load = _channel(key), min(offered / WHOLE_LOAD / (batches or 1), MOST_LOAD)
        loads[name] = max(loads.get(name, 0.0), load)
    return loads


def link_loads(links: Links, batches: float) -> dict[tuple[str, str], float]:
    """For each link that is limited, the load of its busiest channel."""
    loads = channel_loads(links, batches)
    limited = {link: own for link, statistics in links.items() if (own := +statistics.load)}
    return {link: max(loads[_channel(key)] for key in own) for link, own in limited.items()}


def fits(load: float | None) -> bool:
    """Whether a channel can carry this load, which is None where there is no limit."""
    return (load or 0) <= 1 + 1e-6


def _channel(key: str) -> str:
    return key.rpartition("/")[0]
