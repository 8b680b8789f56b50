"""A million messages over ZeroMQ, through faults."""

import contextlib
import json
import subprocess
import tempfile
import time

import psutil

from measure import Line
from support import TRACKBUS, balanced


def soak():
    changes = [
        "duration=167000",
        "score_every=1000",
        "centres.fc.rules=naive",
        "models.manoeuvre={modes=[{motion='cv',q=10}]}",
    ]
    words = [
        "run",
        "imm-inside",
        "--runs",
        "1",
        "--fault",
        "to=fc,loss=0.1,duplicate=0.1,corrupt=0.01",
        "--json",
    ]
    words += [word for change in changes for word in ("--set", change)]
    with tempfile.TemporaryDirectory() as folder:
        launcher = psutil.Popen([*TRACKBUS, *words], cwd=folder, stdout=subprocess.PIPE)
        memory = []
        while launcher.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                if len(family := [launcher, *launcher.children(recursive=True)]) == 8:
                    memory.append(sum(process.memory_info().rss for process in family) / 1e6)
            time.sleep(1)
        links = json.load(launcher.stdout)["links"].values()
    early, late = memory[len(memory) // 10], memory[-2]
    statistics = all(map(balanced, links))
    yield Line(
        f"Soak of {sum(link['sent'] for link in links):,} messages: memory of all processes",
        f"{late:.0f} MB at the end; the books {'balance' if statistics else 'do not balance'}",
        f"{early:.0f} MB after a tenth",
        f"{late / early:.2f}×",
        "flat (≤ 1.05×)",
        statistics and late <= 1.05 * early,
    )
