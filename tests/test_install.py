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
from trackbus import kernels


def call(*words, **options):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, **options).stdout


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [True, False], ids=["compiler", "no compiler"])
@pytest.mark.parametrize("origin", ["wheel", "sdist", "git"])
def test_an_installed_copy_runs_a_built_in(tmp_path, monkeypatch, origin, compiler):
    if compiler and not kernels.native:
        pytest.skip(kernels.WHY_NOT_COMPILED)
    monkeypatch.delenv("TRACKBUS_KERNELS", raising=False)
    monkeypatch.setenv(*(("CFLAGS", "-O0") if compiler else ("CC", "/no/such/compiler")))
    source, built = tmp_path / "source", shutil.ignore_patterns("*.pyc", "*.so", "*.c")
    for folder in ("kernels", "bus", "nodes", "launch"):
        shutil.copytree(ROOT / folder, source / folder, ignore=built)
    for file in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    pip, quick = [sys.executable, "-m", "pip"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if origin == "wheel":
        call(*pip, "wheel", *quick, "-w", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    elif origin == "sdist":
        build = "import sys, setuptools.build_meta as backend; backend.build_sdist(sys.argv[1])"
        call(sys.executable, "-c", build, tmp_path, cwd=source)
        (requirement,) = tmp_path.glob("*.tar.gz")
    else:
        who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*who, "commit", "-m", "Copy"]):
            call("git", *step, cwd=source)
        requirement = f"git+{source.as_uri()}"

    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    (packages,) = (tmp_path / "env" / "lib").glob("*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    call(python, "-m", "pip", "install", "--ignore-installed", "--no-compile", *quick, requirement)
    shutil.rmtree(source)

    home = call(python, "-c", "import trackbus.bus as b; print(b.__file__)", text=True)
    assert home.startswith(str(packages))
    output = call(python.with_name("trackbus"), "run", "imm-inside", "--runs", 5, "--json")
    assert json.loads(output)["kernels"] == ("compiled" if compiler else "numpy")
    errors = {name: e["position_rmse"] for name, e in json.loads(output)["estimators"].items()}
    assert errors["fc.inside"] < errors["t1"] < math.hypot(15, 18)  # the raw error of t1's sensor
