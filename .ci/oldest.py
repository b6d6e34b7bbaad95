"""Print the required dependencies of pyproject.toml, each pinned to its lower bound."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if ">=" not in requirement:
        sys.exit(f"{requirement} has no lower bound: give it one in pyproject.toml.")
    print(requirement.replace(">=", "=="))
