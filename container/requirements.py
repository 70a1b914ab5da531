"""Prints what a lean installation needs: `libraries` with their own dependencies, or `data` without.

bsiapp reads only files from the second kind. What they depend on, PyTorch above all, would double the installation.
"""

import re
import sys
import tomllib
from pathlib import Path

DATA = {"abagen", "deepbet", "nilearn"}
UNUSED = {"torch"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    name = re.split(r"[^\w.-]", requirement)[0]
    if name not in UNUSED and sys.argv[1] == ("data" if name in DATA else "libraries"):
        print(name)
