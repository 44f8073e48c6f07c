"""Prints, as constraints for pip, the oldest version of each dependency that we allow."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["explore"]:
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml gives {requirement} no minimum. Add one with >=.")
    print(requirement.replace(">=", "=="))
