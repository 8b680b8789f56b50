"""What a sweep says to choose: the most accurate rule and settings that are honest and fit."""

import fnmatch
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...scoring.loads import fits
from ..terminal import doubted, figure, label
from .findings import accuracy_key, centre_of, verdict

# The keys that an engineer can choose. Any other key describes the world, which has to be met.
_CHOICES = (
    "centres.*",
    "trackers.*.report_every",
    *(f"faults.*.{key}" for key in ("queue", "drop", "retries", "timeout", "slot")),
)
_MOST_ANSWERS = 8
_ALIKE = 0.02  # about what another seed moves an error by
_AVAILABLE = 0.9  # of the best availability; an error over fewer instants cannot be compared


class Point(NamedTuple):
    """One estimator in one cell. It is `doubted` if a warning of that cell may bear on it."""

    values: dict[str, Any]
    name: str
    figures: dict[str, Any]
    doubted: bool = False

    @property
    def honest(self) -> bool:
        return not self.doubted and verdict(self.figures) != "over-confident"

    @property
    def fits(self) -> bool:
        return fits(self.figures.get("link_load"))

    @property
    def bits(self) -> float:
        """Per second, both ways, before overhead and retries."""
        return 8 * (self.figures["bytes_per_second"] or 0)

    @property
    def conditions(self) -> str:
        """The cell's values that are no choice."""
        values = {key: value for key, value in self.values.items() if not _is_choice(key)}
        if self.figures.get("disagreement") is not None:
            values["centre"] = centre_of(self.name, self.figures)
        return described(values)

    @property
    def choices(self) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if _is_choice(key)}


def _is_choice(key: str) -> bool:
    return any(fnmatch.fnmatchcase(key, pattern) for pattern in _CHOICES)


def described(values: dict[str, Any]) -> str:
    """A cell, by its values."""
    return ", ".join(f"{key} = {label(value)}" for key, value in values.items())


def points_of(cells: Sequence[dict[str, Any]]) -> list[Point]:
    """Every estimator of every cell that ran."""
    points = []
    for cell in (cell for cell in cells if "summary" in cell):
        doubts = doubted(cell["summary"])
        for name, figures in cell["summary"]["estimators"].items():
            points.append(Point(cell["values"], name, figures, name in doubts))
    return points


def ranking_key(points: Sequence[Point]) -> tuple[str, str]:
    """The figure that ranks these points, and its name in words."""
    return accuracy_key({str(i): point.figures for i, point in enumerate(points)})


def rivals(points: Sequence[Point]) -> dict[str, list[Point]]:
    """The scored rules, by the conditions that they met. In a network, each centre has its own."""
    key, groups = ranking_key(points)[0], defaultdict(list)
    for point in points:
        if point.figures["rule"] and point.figures[key] is not None:
            groups[point.conditions].append(point)
    return dict(groups)


def eligible(points: Sequence[Point]) -> list[Point]:
    """Those that are honest, and about as often available as any."""
    least = _AVAILABLE * max(point.figures["availability"] for point in points)
    return [point for point in points if point.honest and point.figures["availability"] >= least]


def front(points: Sequence[Point], key: str) -> list[Point]:
    """The eligible points that no other beats in both bits and error, by rising bits."""
    found: list[Point] = []
    for point in sorted(eligible(points), key=lambda point: (point.bits, point.figures[key])):
        if not found or point.figures[key] < found[-1].figures[key]:
            found.append(point)
    return found


def best_of(points: Sequence[Point], key: str) -> Point | None:
    """The most accurate of the eligible points that fit their links; of equals, the leanest."""
    fitting = [point for point in eligible(points) if point.fits]
    return min(fitting, key=lambda point: (point.figures[key], point.bits), default=None)


def answers(cells: Sequence[dict[str, Any]]) -> list[str]:
    """A few sentences for each set of conditions under which there is anything to choose."""
    points = points_of(cells)
    key, words = ranking_key(points)
    found = [
        f"With {conditions}: {_answer(group, key, words)}"
        if conditions
        else _answer(group, key, words)
        for conditions, group in rivals(points).items()
        if len(group) > 1
    ]
    if (more := len(found) - _MOST_ANSWERS) > 0:
        found[_MOST_ANSWERS:] = [f"The chart marks the best choice under {more} more conditions."]
    return found


def _answer(points: list[Point], key: str, words: str) -> str:
    limited = any(point.figures.get("link_load") is not None for point in points)
    if (best := best_of(points, key)) is None:
        if not (honest := eligible(points)):
            return "No choice can be named: each is over-confident, or ruled out by a warning."
        nearest = min(honest, key=lambda point: point.figures["link_load"])
        load = figure("link_load", nearest.figures["link_load"])
        return f"No honest choice fits the link. The nearest, at {load}, is {_named(nearest)}."
    figures = best.figures
    text = (
        f"The best honest choice{' that fits the link' * limited} is {_named(best)}: {words} "
        f"{figure(key, figures[key])} m, NEES {figure('nees', figures['nees'])}, "
        f"{best.bits:,.0f} bit/s"
    )
    if figures.get("link_load") is not None:
        text += f", which loads the link to {figure('link_load', figures['link_load'])}"
    alike = [
        p for p in eligible(points) if p.fits and p.figures[key] <= (1 + _ALIKE) * figures[key]
    ]
    if (lean := min(alike, key=lambda point: point.bits, default=best)).bits < 0.9 * best.bits:
        text += (
            f". Within {_ALIKE:.0%} of that, and leaner, is {_named(lean)}: "
            f"{figure(key, lean.figures[key])} m at {lean.bits:,.0f} bit/s"
        )
    finest = min(eligible(points), key=lambda point: point.figures[key])
    if (1 + _ALIKE) * finest.figures[key] < figures[key]:
        text += (
            f". More accurate, at {figure(key, finest.figures[key])} m, is {_named(finest)}, but "
            f"it loads the link to {figure('link_load', finest.figures['link_load'])}"
        )
    if ruled_out := sum(point.doubted for point in points):
        text += f". Warnings rule out {ruled_out} of the {len(points)} choices"
    return text + "."


def _named(point: Point) -> str:
    return f"{point.name} with {described(point.choices)}" if point.choices else point.name


def distinct_rows(
    points: Sequence[Point], rows: Sequence[list[str]]
) -> list[tuple[list[str], Point, list[str]]]:
    """Each point's values as text, with its row of figures. Baselines come first, and once each.

    Cells in which a baseline has the same figures share a row, with "any" for what differs.
    """
    baselines: dict[tuple[str, ...], tuple[list[str], Point, list[str]]] = {}
    rules = []
    for point, row in zip(points, rows, strict=True):
        values = list(map(label, point.values.values()))
        if point.figures["rule"]:
            rules.append((values, point, row))
        else:
            shown, _, _ = baselines.setdefault((point.name, *row), (values, point, row))
            shown[:] = [a if a == b else "any" for a, b in zip(shown, values, strict=True)]
    return [*baselines.values(), *rules]
