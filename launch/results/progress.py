"""How long a run has still to go, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_HOUR = 3600.0
_TRIAL = 1.0  # seconds of work, from which the rest is judged
_LONG = 4.0  # seconds; a run that is shorter needs no word
_REDRAW = 0.1  # seconds
_FAR_OFF = 1.5  # times the whole duration that was foreseen
_LINES_APART = 10.0  # seconds, at first


class Forecast:
    """Judges by the pace in the later part of the run, so start-up and helpers to come fade out."""

    def __init__(self, label: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._label, self._clock = label, clock
        self._marks: list[tuple[float, float]] = []  # times, ever further apart, and shares done
        self._last_line: tuple[float, float] | None = None  # its seconds spent, and left
        self._warned = False

    def warn_of_hours(self, share: float) -> None:
        """Say so once, as soon as it is clear."""
        if not self._warned and (left := self._pace(share)[1]) > _HOUR:
            self._warned = True
            _say(f"{self._label} will take about {_duration(left)}. Fewer runs take less.")

    def in_lines(self, share: float) -> None:
        """For a log: a line now and then, ever more rarely, and sooner if the last was far off."""
        self.warn_of_hours(share)
        spent, left = self._pace(share)
        if left >= 1 and spent + left > _LONG and self._is_due(spent, left):
            self._last_line = spent, left
            _say(f"{self._label}: {share:.0%} done, about {_duration(left)} left")

    def _is_due(self, spent: float, left: float) -> bool:
        if self._last_line is None:
            return True
        then, foreseen = self._last_line
        if not 1 / _FAR_OFF < (spent + left) / (then + foreseen) < _FAR_OFF:
            return spent - then >= max(_TRIAL, then / 2)
        return spent - then >= max(_LINES_APART, then / 2)

    def _pace(self, share: float) -> tuple[float, float]:
        """The seconds spent, and those left, which are 0 while they are not known."""
        now, marks = self._clock(), self._marks
        spent = now - marks[0][0] if marks else 0.0
        if not marks or spent >= max(_TRIAL, 2 * (marks[-1][0] - marks[0][0])):
            marks.append((now, share))
        since, before = marks[max(0, len(marks) - 2)]
        known = spent >= _TRIAL and share > before
        return spent, (now - since) * (1 - share) / (share - before) if known else 0.0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 24 * _HOUR), ("hours", _HOUR), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


def throttled(tell: Callable[[float], object], seconds: float) -> Callable[[float], None]:
    """`tell`, but for the calls that come within so many seconds of the last one passed on."""
    told = time.monotonic()

    def now_and_then(share: float) -> None:
        nonlocal told
        if time.monotonic() > told + seconds:
            told = time.monotonic()
            tell(share)

    return now_and_then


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

    # It is redrawn from here, since a process with a second thread could not fork its helpers.
    bar = Progress(
        console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
    )
    with bar as progress:
        task = progress.add_task(escape(label), total=1.0)
        draw = throttled(
            lambda share: progress.update(task, completed=share, refresh=True), _REDRAW
        )

        def tell(share: float) -> None:
            forecast.warn_of_hours(share)
            draw(share)

        yield tell
