"""Every module, and every class and function with a public name, says what it is."""

import ast

from support import ROOT

PUBLIC = (ast.ClassDef, ast.FunctionDef)


def undocumented(path):
    module = ast.parse(path.read_text("utf-8"))
    named = [n for n in module.body if isinstance(n, PUBLIC) and not n.name.startswith("_")]
    return [getattr(n, "name", "") for n in (module, *named) if not ast.get_docstring(n)]


def test_modules_classes_and_functions_have_docstrings():
    paths = [
        path for top in ("kernels", "bus", "nodes", "launch") for path in (ROOT / top).rglob("*.py")
    ]
    assert [f"{p.relative_to(ROOT)}:{name}" for p in paths for name in undocumented(p)] == []
