"""How much was offered to each limited channel, as a share of what it can carry."""

from collections import Counter
from collections.abc import Mapping

from ...bus.links.statistics import WHOLE_LOAD, LinkStatistics

Links = Mapping[tuple[str, str], LinkStatistics]


def channel_loads(links: Links, batches: float) -> dict[str, float]:
    """By the channel's name. Retries count, and so does what a full queue dropped."""
    offered = sum((statistics.load for statistics in links.values()), Counter[str]())
    return {name: load / WHOLE_LOAD / (batches or 1) for name, load in offered.items()}


def link_loads(links: Links, batches: float) -> dict[tuple[str, str], float]:
    """For each link that is limited, the load of its busiest channel."""
    loads = channel_loads(links, batches)
    return {link: max(loads[name] for name in own) for link, s in links.items() if (own := +s.load)}
