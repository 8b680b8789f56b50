"""Imports point one way, and the maths knows nothing of the bus."""

import ast
import graphlib
import subprocess
import sys
from collections import defaultdict

import pytest

from support import ROOT

SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for folder in ("kernels", "bus", "nodes", "launch")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(parts):
    """The dotted names that a module imports, also inside functions and for type checking."""
    package = ["trackbus", *parts[:-1]]
    for node in ast.walk(SOURCES[parts]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = ".".join([*base, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names)


def home_of(name):
    """The module of ours that an imported name is, or comes from."""
    top, *parts = name.split(".")
    places = (tuple(parts), (*parts, "__init__"), tuple(parts[:-1]), (*parts[:-1], "__init__"))
    return next(place for place in places if place in SOURCES) if top == "trackbus" else None


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("kernels", ("trackbus.",)),
        ("bus", ("trackbus.nodes", "trackbus.launch", "pickle")),
        ("nodes", ("trackbus.launch", "zmq", "time.", "socket", "pathlib", "pickle")),
        ("launch", ("pickle",)),
        ("nodes/maths", ("trackbus.bus", "zmq")),
        *((f"bus/{room}", ("zmq",)) for room in ("protocol", "links", "drivers")),
    ],
)
def test_a_layer_does_not_import_what_is_above_it(folder, forbidden):
    inside = [parts for parts in SOURCES if "/".join(parts).startswith(f"{folder}/")]
    assert inside
    assert [name for parts in inside for name in imports(parts) if name.startswith(forbidden)] == []


def test_there_is_no_cycle_between_files_or_folders():
    """An import joins the two files or folders at which the paths of its ends part.

    Any cycle, however deep its files lie, is a cycle among such neighbours.
    """
    graph = defaultdict(set)
    for parts in SOURCES:
        for home in filter(None, map(home_of, imports(parts))):
            fork = next(i for i, (a, b) in enumerate(zip(parts, home, strict=False)) if a != b)
            graph[parts[: fork + 1]].add(home[: fork + 1])
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(SOURCES) / 2


def test_a_node_process_loads_no_heavy_library():
    code = "import sys, trackbus.launch.running.nursery; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    assert not {"scipy", "rich", "typer", "plotly", "jinja2", "asyncio", "mcap"} & set(loaded)
