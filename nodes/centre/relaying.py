"""A centre that shares reports: it passes each tracker's own report on, once, as it comes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...bus.protocol.messages import Message, Report
from ..exchange.reporter import Outbox
from ..exchange.reports import cut
from .intake import order_of


class Onward(NamedTuple):
    """One tracker's reports, on their way to one centre."""

    centre: str
    stream: str
    needs: frozenset[str]


class Relaying:
    """`routes` are by tracker."""

    def __init__(self, routes: Mapping[str, Sequence[Onward]]) -> None:
        self._routes = routes
        self._newest: dict[str, tuple[int, int, int]] = {}

    def pass_on(self, message: Message, report: Report) -> Outbox:
        """To all but the centre that it came from, unless it is a copy or out of date."""
        origin, order = report.origin or message.source, order_of(message, report)
        if origin not in self._routes or order <= self._newest.get(origin, (-1,)):
            return []
        self._newest[origin] = order
        marks = {"origin": origin, "life": order[0], "request": None}
        return [
            (route.stream, cut(report, route.needs)._replace(**marks))
            for route in self._routes[origin]
            if route.centre != message.source
        ]
