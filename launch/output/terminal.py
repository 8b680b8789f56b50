"""Tables and progress, for people."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

_COLUMNS = {
    "position_rmse": ("position\nRMSE (m)", "{:.4g}"),
    "velocity_rmse": ("velocity\nRMSE (m/s)", "{:.4g}"),
    "nees": ("NEES\n(1 is ideal)", "{:.2f}"),
    "availability": ("available", "{:.0%}"),
    "age": ("age (s)", "{:.2f}"),
    "bytes_per_second": ("bytes/s", "{:,.0f}"),
}


def figure(key: str, value: float | None) -> str:
    return "-" if value is None else _COLUMNS[key][1].format(value)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """Plain text that is never cut to fit a terminal. A heading may have two lines."""
    lines = [heading.split("\n") for heading in headings]
    height = max(map(len, lines))
    top = list(zip(*([""] * (height - len(parts)) + parts for parts in lines), strict=True))
    body = list(rows)
    widths = [max(map(len, column)) for column in zip(*top, *body, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in [*top, ["-" * width for width in widths], *body]
    )


def describe(summary: dict[str, Any]) -> str:
    estimators = summary["estimators"]
    keys = [key for key in _COLUMNS if any(e.get(key) is not None for e in estimators.values())]
    runs = f"{summary['runs']:,} run{'s' * (summary['runs'] != 1)}"
    parts = [
        f"{summary['scenario']}: {runs} of {summary['duration']:g} s, seed {summary['seed']}",
        table(
            ["estimator", *(_COLUMNS[key][0] for key in keys)],
            ([name, *(figure(key, e.get(key)) for key in keys)] for name, e in estimators.items()),
        ),
    ]
    counts = ("sent", "duplicated", "delivered", "dropped", "rejected", "in_flight")
    links = summary["links"]
    if any(link["sent"] != link["delivered"] or link["duplicated"] for link in links.values()):
        rows = ([name, *(f"{link[key]:,}" for key in counts)] for name, link in links.items())
        parts.append(table(["link", *(key.replace("_", " ") for key in counts)], rows))
    return "\n\n".join([*parts, *summary["notes"]])


@contextlib.contextmanager
def progress_bar(label: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar with the time left, if standard error is a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(label), total=1.0)
        yield lambda share: progress.update(task, completed=share)
