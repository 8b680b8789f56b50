"""The package works away from the checkout. Its dependencies come from the running environment."""

import json
import math
import shutil
import site
import subprocess
import sys
import venv

import pytest

from support import ROOT


def call(*words, **options):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, **options).stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_a_built_in(tmp_path, origin):
    source = tmp_path / "source"
    for folder in ("bus", "nodes", "launch"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("*.pyc"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    pip, quick = [sys.executable, "-m", "pip"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if origin == "wheel":
        call(*pip, "wheel", *quick, "-w", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*who, "commit", "-m", "Copy"]):
            call("git", *step, cwd=source)
        requirement = f"git+{source.as_uri()}"

    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    (packages,) = (tmp_path / "env" / "lib").glob("*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    call(python, "-m", "pip", "install", "--ignore-installed", *quick, requirement)
    shutil.rmtree(source)

    home = call(python, "-c", "import trackbus.bus as b; print(b.__file__)", text=True)
    assert home.startswith(str(packages))
    output = call(python.with_name("trackbus"), "run", "imm-inside", "--runs", 5, "--json")
    errors = {name: e["position_rmse"] for name, e in json.loads(output)["estimators"].items()}
    assert errors["fc.inside"] < errors["t1"] < math.hypot(15, 18)  # the raw error of t1's sensor
