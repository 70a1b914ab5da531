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
from helpers import make_dataset, needs, run, t1w, wait_for
from toy import prepared, toy_scan

RECORDER = f"""#!{sys.executable}
import json, os, sys
with open(os.environ["CALLS"], "a") as calls:
    print(json.dumps([sys.argv[1:], sys.stdin.read()]), file=calls)
print("7;cluster")
"""


def tiny_study(root):
    tiny = nibabel.Nifti1Image(np.zeros((4, 4, 4), "f4"), np.eye(4))
    return make_dataset(root, {t1w(name, n): tiny for name in "abc" for n in (1, 2)})


def calls(folder, script, limit=2, **variables):
    """The arguments and the input of each call that `script` makes to stand-ins for sbatch and apptainer."""
    files = {"sbatch": RECORDER, "apptainer": RECORDER, "scontrol": f"#!/bin/sh\necho MaxArraySize = {limit}"}
    for tool in make_dataset(folder / "bin", files).iterdir():
        tool.chmod(0o755)
    (folder / "calls").write_text("")
    env = {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}", "CALLS": str(folder / "calls")} | variables
    subprocess.run(["bash", "-c", script], env=env, check=True, stdin=subprocess.DEVNULL, capture_output=True)
    return [json.loads(line) for line in (folder / "calls").read_text().splitlines()]


def test_the_printed_script_splits_arrays_and_keeps_awkward_text(tmp_path, capsys):
    raw = tiny_study(tmp_path / "it's $(raw)")
    options = ["--slurm-print", "--slurm-image", "/images/a b.sif", "--slurm-option=--partition=long", "--slurm-time=9"]
    assert run(raw, tmp_path / "out", "participant", *options, "--methods", "jbsi", "--control-group", "a;b") == 0
    first, second, group = calls(tmp_path, capsys.readouterr().out)
    assert {"--array=0-1", "--partition=long", "--time=9"} <= set(first[0])
    assert "--array=0-0" in second[0]
    assert "--dependency=afterany:7:7" in group[0]
    ((words, _),) = calls(tmp_path, second[1], SLURM_ARRAY_TASK_ID="0")
    assert f"--bind={raw}:{raw}:ro" in words
    assert words[words.index("/images/a b.sif") + 1 :] == [
        *map(str, (raw, tmp_path / "out")),
        *["participant", "--participant-label=sub-c", "--n-cpus=2", "--methods", "jbsi", "--control-group=a;b"],
    ]


def test_a_cluster_without_arrays_gets_plain_jobs_with_paths_that_exist_inside(tmp_path, capsys, monkeypatch):
    raw = tiny_study(tmp_path / "raw")
    monkeypatch.chdir(make_dataset(tmp_path / "here", {"../masks/README": None}))
    options = ["--slurm-print", "--slurm-image", "../a.sif", "--lesion-masks", "../masks"]
    assert run("../raw", "../out", "participant", *options) == 0
    *jobs, group = calls(tmp_path, capsys.readouterr().out, limit=0)
    assert "--dependency=afterany:7:7:7" in group[0]
    for name, (flags, script) in zip("abc", jobs, strict=True):
        ((words, _),) = calls(tmp_path, script)
        assert {f"--participant-label=sub-{name}", f"--bind={raw}:{raw}:ro", str(tmp_path / "a.sif")} <= set(words)
        assert not [word for word in flags + words if ".." in word or "--array" in word]


@pytest.mark.parametrize(("image", "status"), [("/tmp/rootfs-3141592/root", 2), ("/images/rootfs-1.sif", 0)])
def test_jobs_never_name_a_temporary_sandbox(tmp_path, capsys, monkeypatch, image, status):
    monkeypatch.setenv("APPTAINER_CONTAINER", image)
    assert run(tiny_study(tmp_path / "raw"), tmp_path / "out", "participant", "--slurm-print") == status
    printed = capsys.readouterr()
    assert "--slurm-image" in printed.err if status else image in printed.out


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
    raw = make_dataset(tmp_path / "raw", {t1w(name, n): toy_scan(n) for name in "abc" for n in (1, 2)})
    options = prepared(raw, tmp_path / "work")
    (raw / t1w("b", 2)).write_bytes((raw / t1w("b", 2)).read_bytes()[:5000])
    arguments = [raw, tmp_path / "out", "participant", "--methods", "kn-bsi", "--regions", "brain", "--n-cpus", 1]
    assert run(*arguments, *options, "--slurm") == 0
    assert capfd.readouterr().out.count("Submitted the array") == 2
    wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"]), 600, 1)
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/*_change.tsv")) == ["sub-a", "sub-c"]
    assert "sub-b\teverything\tfailed: " in (tmp_path / "out/group/excluded.tsv").read_text()
    assert run(*arguments, "--slurm-print") == 0
    assert "participants=(sub-b)" in capfd.readouterr().out
