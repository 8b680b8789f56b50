"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..scenario.changes import parse_fault, parse_value, split_assignment

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name, or a file.")]
Runs = Annotated[int | None, Option(help="Monte Carlo runs.", show_default=False)]
Seed = Annotated[int | None, Option(help="The seed of all noise and faults.", show_default=False)]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set any key; no value removes it. Repeatable."),
]
Faults = Annotated[
    list[str] | None,
    Option("--fault", metavar="KEY=VALUE,...", help="Add a fault, as to=fc,loss=0.3. Repeatable."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where results go.", show_default="results/NAME-N")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results that are in --out.")]
Json = Annotated[bool, Option("--json", help="Print only the summary, as JSON.")]


def changes_from(
    sets: list[str] | None,
    faults: list[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    changes: dict[str, Any] = {
        f"faults.--fault-{number}": parse_fault(text) for number, text in enumerate(faults or (), 1)
    }
    for text in sets or ():
        key, value = split_assignment(text, "--set")
        changes.pop(key, None)  # a repeated key takes effect where it last stands
        changes[key] = parse_value(value)
    return changes | {k: v for k, v in (("runs", runs), ("seed", seed)) if v is not None}
