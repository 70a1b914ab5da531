import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import make_dataset, run, t1w


@pytest.mark.parametrize(("dataset", "level"), [("raw", "participant"), (["raw"], "subject")])
def test_boutiques_accepts_the_descriptor_and_its_invocation_runs(tmp_path, capsys, dataset, level):
    def shell(command):
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(tmp_path),
        }
        return subprocess.check_output(command, shell=True, text=True, cwd=tmp_path, env=environment)

    assert run("--bids-exec-spec") == 0
    invocation = {"InputDataset": dataset, "OutputLocation": "out", "AnalysisLevel": level, "SubjectLabel": ["01"]}
    invocation |= {"methods": ["jbsi", "quarc"], "dof": 6, "bias_tests": True, "power": 0.9}
    make_dataset(tmp_path, {"bsiapp.json": capsys.readouterr().out, "call.json": json.dumps(invocation)})
    make_dataset(tmp_path / "raw", {t1w("01", 1): None})
    assert "OK" in shell("bosh validate bsiapp.json")
    command = shell("bosh exec simulate -i call.json bsiapp.json").strip().splitlines()[-1]
    assert "--methods jbsi quarc" in command
    assert re.search("(?s)can't be read.*status 1", shell(f"{command} 2>&1; echo status $?"))


def test_the_descriptor_has_what_the_execution_specification_requires(capsys):
    run("--bids-exec-spec")
    descriptor = json.loads(capsys.readouterr().out)
    inputs = {each["id"]: each for each in descriptor["inputs"]}
    assert descriptor["custom"]["BIDSAppSpecVersion"]
    assert [inputs[name]["command-line-flag"] for name in ("Help", "ToolVersion")] == ["--help", "--version"]
    assert inputs["InputDataset"]["list"]
