"""How long a run has still to go, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_HOUR = 3600.0
_TRIAL = 1.0  # seconds of work, from which the rest is judged
_LONG = 4.0  # seconds; a run that is shorter needs no word
_LINES_APART = 10.0  # seconds, at first


class Forecast:
    """Judges by the pace since the first news, which leaves the start-up out."""

    def __init__(self, label: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._label, self._clock = label, clock
        self._first: tuple[float, float] | None = None
        self._next_line = 0.0
        self._warned = False

    def warn_of_hours(self, share: float) -> None:
        """Say so once, as soon as it is clear."""
        if not self._warned and (left := self._pace(share)[1]) > _HOUR:
            self._warned = True
            _say(f"{self._label} will take about {_duration(left)}. Fewer runs take less.")

    def in_lines(self, share: float) -> None:
        """For a log: a line now and then, ever more rarely."""
        self.warn_of_hours(share)
        spent, left = self._pace(share)
        if spent >= self._next_line and left >= 1 and spent + left > _LONG:
            self._next_line = spent + max(_LINES_APART, spent / 2)
            _say(f"{self._label}: {share:.0%} done, about {_duration(left)} left")

    def _pace(self, share: float) -> tuple[float, float]:
        """The seconds spent, and those left, which are 0 while they are not known."""
        now = self._clock()
        since, before = self._first = self._first or (now, share)
        known = now - since >= _TRIAL and share > before
        return now - since, (now - since) * (1 - share) / (share - before) if known else 0.0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 24 * _HOUR), ("hours", _HOUR), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


@contextlib.contextmanager
def progress_bar(label: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar with the time left, if it is to be `shown` and there is a terminal; or else lines."""
    forecast = Forecast(label)
    if not (shown and sys.stderr.isatty()):
        yield forecast.in_lines
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(label), total=1.0)

        def tell(share: float) -> None:
            forecast.warn_of_hours(share)
            progress.update(task, completed=share)

        yield tell
