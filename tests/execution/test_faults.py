"""Reruns, kills, full disks and shared folders."""

import signal
import subprocess
import sys

import psutil
import pytest
from helpers import make_dataset, run, t1w, wait_for
from toy import prepared, toy_scan

from bsiapp.execution import resources
from bsiapp.record.layout import CHANGES, own_file

OPTIONS = ["participant", "--methods", "kn-bsi", "--regions", "brain"]


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "500000000"},
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {
                "cpu/job/cpu.cfs_quota_us": "100000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "500000000",
            },
        ),
    ],
)
def test_control_groups_bound_the_defaults(tmp_path, monkeypatch, own, files):
    make_dataset(tmp_path, files | {"own": own})
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert (resources.available_cpus(), resources.available_gigabytes()) == (1, 0.5)


def start(*arguments, before="pass"):
    script = f"import os, sys, bsiapp; {before}; sys.exit(bsiapp.main())"
    return subprocess.Popen([sys.executable, "-c", script, *map(str, arguments)], stderr=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_kills_shared_folders_and_reruns(tmp_path, capfd):
    raw = make_dataset(tmp_path / "raw", {t1w(name, n): toy_scan(n) for name in "ab" for n in (1, 2)})
    out, options = tmp_path / "out", [*OPTIONS, *prepared(raw, tmp_path / "work")]
    tables = [(out / own_file(f"sub-{name}", CHANGES)) for name in "ab"]

    batch = start(raw, out, *options, "--n-cpus", 1)
    wait_for(lambda: "measuring" in "".join(log.read_text() for log in out.glob("logs/sub-a.log")))
    psutil.Process(batch.pid).children()[0].kill()
    assert "sub-a: failed: its process was killed" in batch.communicate()[1]
    assert (batch.returncode, [table.exists() for table in tables]) == (1, [False, True])

    killed_in_a_write = "os.fsync = lambda file: os.fstat(file).st_size > 100_000 and os.kill(os.getpid(), 9)"
    writer = start(raw, out, *options, "--n-cpus", 2, before=killed_in_a_write)
    writer.communicate()
    assert writer.returncode == -signal.SIGKILL
    assert list(out.glob("sub-a/**/*.partial"))
    assert not tables[0].exists()

    jobs = [start(raw, out, *options, "--n-cpus", 2) for _ in range(2)]
    said = "".join(job.communicate()[1] for job in jobs)
    assert [job.returncode for job in jobs] == [0, 0]
    assert said.count("sub-a: measuring") == 1
    assert not list(out.rglob("*.partial"))
    # The two have the same scans, and ran with different numbers of threads.
    assert tables[0].read_text().replace("sub-a", "sub-b") == tables[1].read_text()

    (raw / t1w("b", 2)).write_bytes(b"truncated")
    capfd.readouterr()
    assert run(raw, out, *OPTIONS) == 1
    assert "sub-a: measuring" not in capfd.readouterr().err
    assert not tables[1].exists()
    assert tables[1].with_suffix(".outdated").exists()
    assert run(raw, out, "group") == 0
    assert "can't be read" in (out / "group/excluded.tsv").read_text()


def test_one_cpu_bounds_every_library():
    script = (
        "from bsiapp.execution.resources import limit_threads; limit_threads(1); import bsiapp.images.pipeline.run; "
        "import threadpoolctl; print(*(pool['num_threads'] for pool in threadpoolctl.threadpool_info()))"
    )
    assert set(subprocess.check_output([sys.executable, "-c", script], text=True).split()) == {"1"}
