"""Whole commands, against the first release, which is installed from the repository's history."""

import compileall
import contextlib
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measure import Line, trackbus
from support import ROOT, SAME_RMSE

RELEASE = "30aae23"
LOSS, INPROC = "--fault to=fc,loss=0.3", "--transport inproc"
EVENTS = "--set centres.fc.pattern=lt-driven --set centres.fc.threshold=30"
# Each command, how often each version runs it, and the goal. Only this version has `--workers`.
COMMANDS = [
    ("run imm-inside", 3, 1.5),
    (f"run imm-inside {INPROC}", 3, 1.5),
    (f"run imm-inside {LOSS}", 2, 2.5),
    (f"run imm-inside {LOSS} {INPROC}", 2, 4),
    (f"run imm-inside {EVENTS} {INPROC}", 1, 10),
    ("run crossing-targets", 2, 5),
    (f"run crossing-targets {LOSS}", 1, 6),
]


@contextlib.contextmanager
def release():
    """Its folder. It shares this environment's libraries, so only trackbus differs."""
    for part in ("kernels", "bus", "nodes", "launch"):
        compileall.compile_dir(ROOT / part, quiet=1)  # as pip does for the release
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "source"), Path(folder, "installed")
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        quick = ["-q", "--no-deps", "--no-build-isolation", "--target", target]
        subprocess.run([sys.executable, "-m", "pip", "install", *quick, source], check=True)
        yield target


def whole_commands():
    with release() as old:
        for command, rounds, goal in COMMANDS:
            words = command.split()
            pairs = [(trackbus(*words), trackbus(*words, installed=old)) for _ in range(rounds)]
            check_alike(*(finished.output for finished in pairs[0]))
            ours, theirs = (min(f.seconds for f in side) for side in zip(*pairs, strict=True))
            shown, ratio = f"{ours:.2f} s", f"{theirs / ours:.1f}×"
            if INPROC in command and pairs[0][0].output["batches"] > 1:
                alone = trackbus(*words, "--workers", 1).seconds
                shown += f"; on one core {alone:.2f} s"
                ratio += f"; {theirs / alone:.1f}×"
            met = theirs / ours >= goal
            yield Line(f"`{command}`", shown, f"{theirs:.2f} s", ratio, f"≥ {goal}×", met)

        words = "bench --brief --rate 50 --samples 200 --set centres.fc.rules=chernoff".split()  # noqa: SIM905
        turns = [
            [trackbus(*words, installed=v).output["split_us"]["fusion"] for v in (None, old)]
            for _ in range(3)
        ]
        ours, theirs = map(min, zip(*turns, strict=True))
        shown = f"{ours:,.0f} µs", f"{theirs:,.0f} µs", f"{theirs / ours:.1f}×"
        yield Line("Median time of a `chernoff` fusion", *shown, "≥ 8×", theirs / ours >= 8)


def check_alike(ours, theirs):
    """The release ran, and gave the same answer."""
    assert "kernels" not in theirs
    for name, figures in theirs["estimators"].items():
        ratio = ours["estimators"][name]["position_rmse"] / figures["position_rmse"]
        assert abs(ratio - 1) < SAME_RMSE, name
