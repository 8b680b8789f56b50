"""How time and memory grow."""

from measure import Line, trackbus


def runs_and_duration():
    def run(*words):
        return trackbus("run", "imm-inside", "--transport", "inproc", *words)

    base, runs, longer = run(), run("--runs", 5000), run("--set", "duration=930")
    for name, result in (("runs", runs), ("duration", longer)):
        ratio = result.seconds / base.seconds
        yield Line(
            f"Ten times the {name}",
            f"{result.seconds:.1f} s",
            f"{base.seconds:.1f} s",
            f"{ratio:.1f}×",
            "≤ 11×",
            ratio <= 11,
        )
    peak = run("--runs", 50_000).peak_megabytes
    yield Line(
        "Peak memory of 50,000 runs",
        f"{peak:.0f} MB",
        f"500 runs {base.peak_megabytes:.0f} MB",
        f"{peak / base.peak_megabytes:.1f}×",
        "< 500 MB",
        peak < 500,
    )
