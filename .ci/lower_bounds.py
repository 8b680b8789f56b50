"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [line for lines in project["optional-dependencies"].values() for line in lines]
for requirement in [*project["dependencies"], *extras]:
    if bound := re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif not requirement.startswith(project["name"]):
        sys.exit(f"pyproject.toml: '{requirement}' needs a lower bound, as NAME>=VERSION")
