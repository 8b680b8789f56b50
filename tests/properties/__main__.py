"""Try many drawn scenarios: `python tests/properties [COUNT [FIRST]]`, or `show NUMBER` for one."""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1]))

import pprint
from concurrent.futures import ProcessPoolExecutor

from laws import breaches, drawn_by


def attempt(number):
    try:
        return breaches(number)
    except Exception as error:
        return [f"{type(error).__name__}: {error}"]


def main(count=1000, first=0):
    numbers, refused, failed = range(first, first + count), 0, 0
    with ProcessPoolExecutor() as pool:
        for number, found in zip(numbers, pool.map(attempt, numbers), strict=True):
            refused, failed = refused + (found is None), failed + bool(found)
            if found:
                print(f"{number}: {'; '.join(found)}", flush=True)
    print(f"{count - refused - failed} passed, {failed} failed, {refused} skipped")
    return bool(failed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["show"]:
        pprint.pp(drawn_by(int(sys.argv[2])), width=100)
    else:
        sys.exit(main(*map(int, sys.argv[1:])))
