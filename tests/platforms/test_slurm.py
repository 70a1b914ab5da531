import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import nibabel
import numpy as np
import pytest
from helpers import make_dataset, needs, run, small_head, t1w, wait_for

RECORDER = f"""#!{sys.executable}
import json, os, sys
with open(os.environ["CALLS"], "a") as calls:
    print(json.dumps([sys.argv[1:], sys.stdin.read()]), file=calls)
print("7;cluster")
"""


def test_the_printed_script_splits_arrays_and_keeps_awkward_text(tmp_path, capsys):
    tiny = nibabel.Nifti1Image(np.zeros((4, 4, 4), "f4"), np.eye(4))
    raw = make_dataset(tmp_path / "it's $(raw)", {t1w(name, n): tiny for name in "abc" for n in (1, 2)})
    tools = make_dataset(
        tmp_path / "bin", {"sbatch": RECORDER, "apptainer": RECORDER, "scontrol": "#!/bin/sh\necho MaxArraySize = 2"}
    )
    for tool in tools.iterdir():
        tool.chmod(0o755)
    options = [
        "--slurm-print",
        "--slurm-image",
        "/images/a b.sif",
        "--slurm-option=--partition=long",
        "--slurm-time",
        9,
    ]
    assert run(raw, tmp_path / "out", "participant", *options, "--methods", "jbsi", "--control-group", "a;b") == 0
    env = {"PATH": f"{tools}:{os.environ['PATH']}", "CALLS": str(tmp_path / "calls")}

    def calls(script, **more):
        (tmp_path / "calls").write_text("")
        subprocess.run(
            ["bash", "-c", script], env=env | more, check=True, stdin=subprocess.DEVNULL, capture_output=True
        )
        return [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]

    first, second, group = calls(capsys.readouterr().out)
    assert {"--array=0-1", "--partition=long", "--time=9"} <= set(first[0])
    assert "--array=0-0" in second[0]
    assert "--dependency=afterany:7:7" in group[0]
    ((words, _),) = calls(second[1], SLURM_ARRAY_TASK_ID="0")
    assert f"--bind={raw}:{raw}:ro" in words
    assert words[words.index("/images/a b.sif") + 1 :] == [
        *map(str, (raw, tmp_path / "out")),
        *["participant", "--participant-label=sub-c", "--n-cpus=2", "--methods", "jbsi", "--control-group=a;b"],
    ]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.fixture
def cluster(monkeypatch):
    """A real Slurm of one node on loopback, whose arrays hold two tasks at most."""
    if os.geteuid() or not all(map(shutil.which, ["munged", "slurmctld", "slurmd", "sbatch"])):
        needs("a private cluster needs root, munge and Slurm")
    with tempfile.TemporaryDirectory() as name, ExitStack() as daemons:
        folder, host = Path(name), socket.gethostname().split(".")[0]
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        settings = f"""ClusterName=test SlurmctldHost={host}(127.0.0.1) SlurmctldPort={free_port()}
            SlurmdPort={free_port()}
            SlurmUser=root AuthInfo=socket={folder}/munge StateSaveLocation={folder} SlurmdSpoolDir={folder}/spool
            SlurmctldPidFile={folder}/c.pid SlurmdPidFile={folder}/d.pid ProctrackType=proctrack/linuxproc
            TaskPlugin=task/none MpiDefault=none SelectType=select/cons_tres MaxArraySize=2
            SlurmdParameters=config_overrides CommunicationParameters=NoCtldInAddrAny,NoInAddrAny""".split()
        settings += [
            f"NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000",
            "PartitionName=all Nodes=ALL Default=YES",
        ]
        (folder / "slurm.conf").write_text("\n".join(settings) + "\n")
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = {"key-file": "key", "socket": "munge", "pid-file": "m.pid", "seed-file": "seed"}
        munged = ["munged", "--foreground", "--force", *(f"--{flag}={folder / file}" for flag, file in files.items())]
        for command in (munged, ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemons.callback(daemons.enter_context(subprocess.Popen(command)).terminate)
            wait_for((folder / "munge").exists, 30)
        wait_for(lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout, 60, 0.5)
        yield


@pytest.mark.slow
def test_a_real_cluster_finishes_two_and_names_the_broken_one(cluster, tmp_path, capfd):
    raw = make_dataset(tmp_path / "raw", {t1w(name, n): small_head(n) for name in "abc" for n in (1, 2)})
    (raw / t1w("b", 2)).write_bytes((raw / t1w("b", 2)).read_bytes()[:5000])
    arguments = [raw, tmp_path / "out", "participant", "--methods", "kn-bsi", "--regions", "brain", "--n-cpus", 1]
    assert run(*arguments, "--slurm") == 0
    assert capfd.readouterr().out.count("Submitted the array") == 2
    wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"]), 600, 1)
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/*_change.tsv")) == ["sub-a", "sub-c"]
    assert "sub-b\teverything\tfailed: " in (tmp_path / "out/group/excluded.tsv").read_text()
    assert run(*arguments, "--slurm-print") == 0
    assert "participants=(sub-b)" in capfd.readouterr().out
