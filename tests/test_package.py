import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def names(requirements):
    return {re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-") for requirement in requirements}


def test_every_imported_library_is_declared_and_locked():
    nodes = [node for path in (ROOT / "bsiapp").rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    foreign = {module.split(".")[0] for module in modules} - sys.stdlib_module_names
    distributions = packages_distributions()
    declared = names(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert names(distributions[module][0] for module in foreign) <= declared
    assert declared <= names((ROOT / "requirements.lock").read_text().splitlines())


@pytest.mark.slow
def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True)
    install = ["install", "--no-deps", "--target", tmp_path / "site", *tmp_path.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True}
    location = subprocess.check_output([sys.executable, "-c", "import bsiapp; print(bsiapp.__file__)"], **options)
    assert location.startswith(str(tmp_path))
    printed = subprocess.check_output(
        [tmp_path / "site/bin/bsiapp", "--demo", "demo", "--methods", "robust"], **options
    )
    assert len(printed.splitlines()) < 24
    brains = re.findall(r"^ *sub-\d+ +brain +(\S+) +\S+ \((\S+) to (\S+)\)", printed, re.MULTILINE)
    assert len(brains) == 2
    assert all(float(low) <= float(true) <= float(high) < 0 for true, low, high in brains)


def test_the_demo_installs_no_development_tool():
    steps = subprocess.check_output(["make", "--dry-run", "--always-make", "demo"], cwd=ROOT, text=True)
    assert "--editable ." in steps
    assert "[dev]" not in steps
