"""`make bench`: every comparison, side by side in one run. `make bench ONLY=name` runs one."""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1]))

import latency
import scaling
import soak
import versus_filterpy
import versus_stone_soup

BENCHMARKS = [
    versus_filterpy.imm_cycle,
    versus_filterpy.whole_command,
    latency.default_case,
    latency.many_targets,
    scaling.runs_and_duration,
    versus_stone_soup.clutter,
    versus_stone_soup.reading,
    soak.soak,
]

if __name__ == "__main__":
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"The benchmarks are: {' '.join(known)}")
    print("| Measure | trackbus | Compared with | Ratio | Goal |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or known:
        for *cells, met in known[name]():
            print("|", " | ".join(cells) + ("" if met else " (missed)"), "|", flush=True)
