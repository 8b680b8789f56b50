"""Imports point one way, and the maths knows nothing of the bus."""

import ast
import subprocess
import sys

import pytest

from support import ROOT

MATHS = ("models", "filters", "fusion", "association", "registration")


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package = ["trackbus", *path.relative_to(ROOT).parts[:-1]]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else []
                module = ".".join([*base, *filter(None, [node.module])])
                yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("bus", ("trackbus.nodes", "trackbus.launch", "pickle")),
        ("nodes", ("trackbus.launch", "zmq", "time.", "socket", "pathlib", "pickle")),
        ("launch", ("pickle",)),
        *((f"nodes/{maths}", ("trackbus.bus", "zmq")) for maths in MATHS),
    ],
)
def test_a_layer_does_not_import_what_is_above_it(folder, forbidden):
    assert [name for name in imports(folder) if name.startswith(forbidden)] == []


def test_a_node_process_loads_no_heavy_library():
    code = "import sys, trackbus.launch.running.worker; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    assert not {"scipy", "rich", "typer", "plotly", "jinja2", "asyncio", "mcap"} & set(loaded)
