import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from helpers import make_dataset

ROOT = Path(__file__).parents[1]


def names(requirements):
    return {re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-") for requirement in requirements}


def test_every_imported_library_is_declared_and_locked():
    nodes = [node for path in (ROOT / "bsiapp").rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    foreign = {module.split(".")[0] for module in modules} - sys.stdlib_module_names - {"bsiapp"}
    distributions = packages_distributions()
    declared = names(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert names(distributions[module][0] for module in foreign) <= declared
    assert names(distributions[module][0] for module in foreign) <= names(lean("libraries"))
    assert declared - names(lean("libraries") | lean("data")) == {"torch"}
    assert declared <= names((ROOT / "requirements.lock").read_text().splitlines())


def lean(kind):
    return set(subprocess.check_output([sys.executable, ROOT / "container/requirements.py", kind], text=True).split())


def test_the_demo_installs_no_development_tool():
    steps = subprocess.check_output(["make", "--dry-run", "--always-make", "demo"], cwd=ROOT, text=True)
    assert "--editable ." in steps
    assert "[dev]" not in steps
    assert "torch" not in steps


@pytest.mark.parametrize(("system", "cpu_index"), [("Linux", True), ("Darwin", False)])
def test_torch_comes_from_the_index_that_has_it_without_cuda(tmp_path, system, cpu_index):
    (make_dataset(tmp_path, {"uname": f"#!/bin/sh\necho {system}"}) / "uname").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    steps = subprocess.check_output(["make", "--dry-run", "--always-make", "install"], cwd=ROOT, env=env, text=True)
    assert ("download.pytorch.org" in steps) == cpu_index
