"""The `trackbus` command. Exit status: 0 done, 1 a failed run, 2 bad input."""

import io
import os
import signal
import sys


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # must be set before numpy loads
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not fail a finished run
    from ..errors import BadInput, NodeFailure
    from .commands import app

    try:
        app(prog_name="trackbus")
    except BadInput as error:
        print(f"trackbus: {error}", file=sys.stderr)
        sys.exit(2)
    except (NodeFailure, OSError) as error:
        if os.environ.get("TRACKBUS_DEBUG"):
            print(getattr(error, "trace", ""), file=sys.stderr)
        print(f"trackbus: {error}", file=sys.stderr)
        sys.exit(1)
