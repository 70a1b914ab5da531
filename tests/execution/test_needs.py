"""Memory and disk, on machines with little of them and on those that aren't Linux."""

import ctypes
import os
import subprocess
import sys

import psutil
import pytest
from helpers import blank, make_dataset, run, t1w

from bsiapp.execution import batch, caches, resources
from bsiapp.images.imaging.scratch import release_memory


def study(root, visits, people="a"):
    return make_dataset(root, {t1w(name, n): blank() for name in people for n in range(visits)})


@pytest.fixture
def started(monkeypatch, capsys):
    """For each job: its threads, and what had been said before it began."""
    jobs = []
    monkeypatch.setattr(batch, "available_gigabytes", lambda: 100)
    monkeypatch.setattr(batch, "free_scratch_gigabytes", lambda: 100)
    monkeypatch.setattr(batch.Job, "run", lambda _: jobs.append((None, capsys.readouterr().err)))
    monkeypatch.setattr(batch.Job, "run_apart", lambda _, threads: jobs.append((threads, "")))
    monkeypatch.setattr("bsiapp.cli.command._prepare_process", lambda *_: None)
    return jobs


@pytest.mark.parametrize(("visits", "memory", "fits"), [(2, 2, True), (2, 1, False), (20, 4, True), (60, 2.5, False)])
def test_a_job_that_may_not_fit_says_so_before_it_starts(tmp_path, started, visits, memory, fits):
    run(study(tmp_path / "raw", visits), tmp_path / "out", "participant", "--n-cpus", 2, "--mem-gb", memory)
    ((_, said),) = started
    assert ("GB of memory" in said) != fits
    assert "temporary files" not in said


def test_a_small_temporary_folder_is_named_and_counts_as_memory(tmp_path, started, monkeypatch):
    monkeypatch.setattr(batch, "free_scratch_gigabytes", lambda: 0.06)
    run(study(tmp_path / "raw", 20), tmp_path / "out", "participant", "--n-cpus", 2, "--mem-gb", 4)
    assert all(text in started[0][1] for text in ("has 0.1 GB to spare", "--work-dir", "GB of memory"))


@pytest.mark.parametrize(("free", "threads"), [(100, 1), (10, 2)])
def test_workers_share_the_temporary_folder(tmp_path, started, monkeypatch, free, threads):
    monkeypatch.setattr(batch, "free_scratch_gigabytes", lambda: free)
    run(study(tmp_path / "raw", 20, "ab"), tmp_path / "out", "participant", "--n-cpus", 2, "--mem-gb", 8)
    assert [own for own, _ in started] == [threads] * 2


@pytest.mark.parametrize(("visits", "flags", "asked"), [(2, [], 3), (20, [], 4), (20, ["--slurm-memory", 1], 1)])
def test_slurm_is_asked_for_the_need(tmp_path, capsys, visits, flags, asked):
    assert run(study(tmp_path / "raw", visits), tmp_path / "out", "participant", "--slurm-print", *flags) == 0
    script, said = capsys.readouterr()
    assert f"--cpus-per-task=2 --mem={asked}G" in script
    assert ("GB of memory" in said) == bool(flags)


def test_nothing_needs_linux(tmp_path, monkeypatch):
    def absent(*_):
        raise OSError("no such library")

    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(ctypes, "CDLL", absent)
    for name in ("_CGROUPS", "_OWN_CGROUPS", "_MEMORY_INFO"):
        monkeypatch.setattr(resources, name, tmp_path / "absent")
    monkeypatch.setattr(caches, "_CPU_INFO", tmp_path / "absent")
    monkeypatch.setattr(os, "environ", {})
    assert resources.available_cpus() == os.cpu_count()
    assert resources.available_gigabytes() == pytest.approx(psutil.virtual_memory().total / 1e9)
    resources.reuse_memory()
    release_memory()
    caches.use_caches(tmp_path)
    assert os.environ["NUMBA_CACHE_DIR"].startswith(str(tmp_path))


def test_a_worker_ends_with_its_parent():
    worker = "import sys; from bsiapp.execution.worker import _end_with; print(flush=True); _end_with(int(sys.argv[1]))"
    script = f"import os, subprocess, sys; subprocess.run([sys.executable, '-c', {worker!r}, str(os.getpid())])"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        (child,) = psutil.Process(parent.pid).children()
        assert child.is_running()
        parent.kill()
        assert parent.communicate(timeout=30)[0] == b""  # the pipe closes only when the worker has gone too
