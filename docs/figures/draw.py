"""Draw the figures of concepts.md, beside this file. All but that of GOSPA are from real runs.

Usage: python docs/figures/draw.py
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from trackbus.launch import Result, load, run
from trackbus.launch.results.outcome import passages_of

BLUE, ORANGE, PINK, GREY = "#0072b2", "#d55e00", "#cc3d8f", "#66707b"
PATTERNS: dict[str, dict[str, Any]] = {
    "full-rate": {},
    "reduced-rate": {"centres.fc.every": 4},
    "lt-driven": {"trackers.t1.report_every": 2, "trackers.t2.report_every": 3},
    "fc-driven": {"centres.fc.period": 3.5},
}


def errors(result: Result, estimator: str) -> np.ndarray:
    return result.tracks(estimator)["mean"] - result.truth()["mean"]


def correlation(result: Result) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), width_ratios=(2, 1))
    own = [errors(result, name)[:, 2] for name in ("t1", "t2")]
    for name, error, colour in zip(("t1", "t2"), own, (BLUE, ORANGE), strict=True):
        left.plot(result.times[:80], error[:80], color=colour, label=name)
    left.set(xlabel="time (s)", ylabel="error in vx (m/s)", title="Two trackers, two sensors")
    left.legend(frameon=False, ncols=2)
    right.scatter(*own, s=3, color=GREY)
    title = f"Correlation {np.corrcoef(own)[0, 1]:.2f}"
    right.set(xlabel="t1 (m/s)", ylabel="t2 (m/s)", title=title, aspect="equal")
    return figure


def patterns() -> Figure:
    figure, axes = plt.subplots(4, sharex=True, figsize=(9, 4.6))
    height = {"t1": 1, "fc": 0, "t2": -1}
    for plot, (pattern, keys) in zip(axes, PATTERNS.items(), strict=True):
        delay = {"from": list(height), "to": list(height), "delay": 0.25}
        short = {"runs": 1, "duration": 14.9, "faults.slow": delay, "centres.fc.pattern": pattern}
        for each in passages_of(run(load("imm-inside", short | keys))):
            start, end = (
                (each.sent / 1e9, height.get(each.source)),
                (each.at / 1e9, height.get(each.to)),
            )
            if each.source in height:
                style = {"arrowstyle": "-|>", "color": ORANGE if each.source == "fc" else BLUE}
                plot.annotate("", end, start, arrowprops=style | {"shrinkA": 0, "shrinkB": 0})
            elif each.to in height:
                plot.plot(*end, "o", color=GREY, markersize=3)
        plot.set(
            xlim=(1.5, 14.9), ylim=(-1.3, 1.3), yticks=[*height.values()], yticklabels=[*height]
        )
        plot.set_title(pattern, loc="left", pad=2)
        plot.grid(axis="y", color="#e6e9ed")
    axes[-1].set_xlabel("time (s). Dots are scans, blue arrows reports, and orange arrows requests")
    return figure


def nees(plot: Axes, result: Result, name: str, colour: str) -> None:
    """Errors in the axes in which the claimed covariance is a circle of one sigma."""
    root = np.linalg.cholesky(result.tracks(name)["cov"][:, 2:, 2:])
    scaled = np.linalg.solve(root, errors(result, name)[:, 2:, None])[..., 0]
    outside = np.mean(np.square(scaled).sum(axis=1) > 5.991)
    plot.scatter(*scaled.T, s=3, color=colour)
    plot.add_patch(Circle((0, 0), 5.991**0.5, fill=False))
    title = f"{name}: NEES {result.summary['estimators'][name]['nees']:.2f}\n{outside:.0%} outside"
    plot.set(xlim=(-6, 6), ylim=(-6, 6), aspect="equal", title=title)
    plot.set_xlabel("velocity error (claimed sigmas)")


def gospa(plot: Axes) -> None:
    targets, tracks, cutoff = [(0, 0), (250, 60)], [(30, 40), (200, -130)], 100
    for target in targets:
        plot.add_patch(Circle(target, cutoff, fill=False, linestyle=":", color=GREY))
    plot.plot(*zip(*targets, strict=True), "k+", markersize=11)
    plot.plot(*zip(*tracks, strict=True), "o", color=BLUE)
    words = {"50 m off": (0, -40), "missed": (250, 20), "false": (200, -170)}
    for text, place in words.items():
        plot.annotate(text, place, ha="center")
    title = "GOSPA with a cut-off of 100 m\n√(50² + 100²/2 + 100²/2) = 112 m"
    plot.set(xlim=(-120, 370), ylim=(-200, 180), aspect="equal", xlabel="x (m)", title=title)


def age(plot: Axes) -> None:
    fault = {"to": "fc", "delay": 0.4}
    gap = {"to": "fc", "outage": True, "start": 14.5, "end": 17.5}
    keys = {"runs": 1, "duration": 22, "score_every": 0.02, "faults": {"slow": fault, "gap": gap}}
    result = run(load("imm-inside", keys))
    plot.plot(result.times, result.metrics("fc.ci")["age"], color=BLUE)
    title = "Age with 0.4 s of delay\nand three reports lost"
    plot.set(xlabel="time (s)", ylabel="age (s)", ylim=0, title=title)


def main() -> None:
    plt.rcParams |= {"font.size": 9, "axes.titlesize": 10}
    plt.rcParams |= {"axes.spines.top": False, "axes.spines.right": False}
    plt.rcParams |= {"figure.constrained_layout.use": True}
    result = run(load("imm-inside", {"runs": 1, "duration": 610}))
    honesty, pair = plt.subplots(1, 2, figsize=(6.4, 3.2))
    nees(pair[0], result, "fc.inside", ORANGE)
    nees(pair[1], result, "fc.naive", PINK)
    scores, (left, right) = plt.subplots(1, 2, figsize=(8, 3))
    gospa(left)
    age(right)
    drawn = {"correlation": correlation(result), "patterns": patterns()}
    for name, figure in (drawn | {"nees": honesty, "gospa-and-age": scores}).items():
        figure.savefig(
            Path(__file__).with_name(f"{name}.png"), dpi=110, metadata={"Software": None}
        )


if __name__ == "__main__":
    main()
