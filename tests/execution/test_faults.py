"""Reruns, kills, full disks and shared folders."""

import errno
import os
import signal
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest
from helpers import make_dataset, run, t1w, wait_for
from toy import prepared, toy_scan

from bsiapp.common.settings import Settings
from bsiapp.dataset.finding import Dataset
from bsiapp.execution import resources, state
from bsiapp.record.layout import ParticipantFiles, change_table_path

OPTIONS = ["participant", "--methods", "kn-bsi", "--regions", "brain"]


def test_the_fingerprint_follows_all_that_results_depend_on(tmp_path, monkeypatch):
    def digest(root=tmp_path, settings=None):
        return state.fingerprint(root, "sub-01", Dataset.open(root).visits("sub-01"), settings or Settings())

    files = {t1w("01", 1): "a", t1w("01", 2): "b"}
    seen = [digest(make_dataset(tmp_path, files))]
    assert digest(make_dataset(tmp_path / "moved", files)) == seen[0]
    dates = {"sub-01/sub-01_sessions.tsv": "session_id\tdays\nses-1\t9\nses-2\t0\n"}
    undated = state.timing(Dataset.open(tmp_path).visits("sub-01"))
    assert digest(make_dataset(tmp_path, dates)) == seen[0]
    assert state.timing(Dataset.open(tmp_path).visits("sub-01")) != undated
    for edit in ({t1w("01", 2): "c"}, {t1w("01", 3): "d"}, {"T1w.json": "{}"}):
        seen.append(digest(make_dataset(tmp_path, edit)))
    seen.append(digest(settings=replace(Settings(), dof=6)))
    monkeypatch.setattr(state, "__version__", "99")
    assert len({*seen, digest()}) == 6


@pytest.mark.parametrize("writes", range(4))
def test_a_disk_that_fills_at_any_write_leaves_nothing_that_looks_finished(tmp_path, monkeypatch, writes):
    def publish(text):
        files = ParticipantFiles("sub-01", {"sub-01/a.txt": text, "sub-01.html": text})
        files.publish(tmp_path, text, {"Fingerprint": text})

    def fsync(_, room=iter(range(writes))):  # noqa: B008
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    publish("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="can't be written: No space left"):
            publish("new")
    assert not change_table_path(tmp_path, "sub-01").exists()
    assert not list(tmp_path.rglob("*.partial"))
    publish("new")
    assert state.is_done(tmp_path, "sub-01", "new")
    (tmp_path / "sub-01/a.txt").unlink()
    assert not state.is_done(tmp_path, "sub-01", "new")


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
    tables = [change_table_path(out, f"sub-{name}") for name in "ab"]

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
    assert run(raw, out, *OPTIONS) == 1
    assert "Up to date already: sub-a" in capfd.readouterr().out
    assert not tables[1].exists()
    assert tables[1].with_suffix(".outdated").exists()
    assert run(raw, out, "group") == 0
    assert "can't be read" in (out / "group/excluded.tsv").read_text()


def test_dropping_a_scans_content_keeps_its_results(tmp_path):
    raw = make_dataset(tmp_path / "raw", {t1w("01", n): tmp_path / "annex/dropped" for n in (1, 2)})
    ParticipantFiles("sub-01").publish(tmp_path / "out", "finished", {})
    assert run(raw, tmp_path / "out", *OPTIONS) == 1
    assert change_table_path(tmp_path / "out", "sub-01").read_text() == "finished"


def test_one_cpu_bounds_every_library():
    script = (
        "from bsiapp.execution.resources import limit_threads; limit_threads(1); import bsiapp.images.pipeline.run; "
        "import threadpoolctl; print(*(pool['num_threads'] for pool in threadpoolctl.threadpool_info()))"
    )
    assert set(subprocess.check_output([sys.executable, "-c", script], text=True).split()) == {"1"}
