import errno
import gc
import os

import numpy as np
import psutil
import pytest
from helpers import wait_for

from bsiapp.images.imaging import scratch
from bsiapp.images.imaging.smoothing import smooth

MB = 2**20


@pytest.fixture(autouse=True)
def no_room_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(scratch, "_held", scratch._Held())
    monkeypatch.setattr(scratch, "_files", scratch._Files())
    monkeypatch.setattr(scratch, "HELD_BYTES", 0)
    monkeypatch.setattr(scratch, "_RESERVE_GB", 0)
    monkeypatch.setattr(scratch, "_FILE_BYTES", 32 * MB)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def noise(seed, dtype="f4"):
    return np.random.default_rng(seed).integers(0, 2, (70, 71, 73)).astype(dtype)


def test_mapped_arrays_work_like_any_other_and_leave_no_file(tmp_path):
    originals = [noise(0), noise(1, bool), noise(2, "f2"), noise(3).T, noise(4)[::2], np.tile(noise(5), 30)]
    mapped = [scratch.kept(each) for each in originals]
    mapped[0] += 1
    for own, original, added in zip(mapped, originals, [1, 0, 0, 0, 0, 0], strict=True):
        assert own.dtype == original.dtype
        assert not np.shares_memory(own, original)
        np.testing.assert_array_equal(own, original + added)
    np.testing.assert_array_equal(smooth(mapped[3], 1), smooth(originals[3], 1))
    assert scratch.kept(mapped[0]) is mapped[0]
    assert not list(tmp_path.iterdir())


def test_memory_has_its_share_and_gets_it_back(monkeypatch):
    monkeypatch.setattr(scratch, "HELD_BYTES", 2.5 * noise(0).nbytes)
    arrays = [scratch.kept(noise(seed)) for seed in range(4)]
    assert [each.flags.owndata for each in arrays] == [True, True, False, False]
    del arrays[0]
    assert scratch.kept(noise(9)).flags.owndata


def test_what_was_read_leaves_the_process_and_what_is_dropped_closes_its_file():
    gc.collect()
    process, block = psutil.Process(), np.ones(8 * MB, "f4")
    before, descriptors = process.memory_info().rss, process.num_fds()
    arrays = [scratch.kept(block) for _ in range(10)]
    assert sum(each.sum(dtype=float) for each in arrays) == 80 * MB
    if psutil.LINUX:  # macOS takes the advice only when it needs the room
        wait_for(lambda: process.memory_info().rss < before + 100 * MB, 10)
    assert process.num_fds() > descriptors
    del arrays
    wait_for(lambda: process.num_fds() <= descriptors, 10)


def test_room_is_left_for_the_results(monkeypatch):
    monkeypatch.setattr(scratch, "_RESERVE_GB", scratch.free_scratch_gigabytes() + 10)
    with pytest.warns(UserWarning, match="nearly full"):
        assert scratch.kept(array := noise(0)) is array


def test_a_full_disk_leaves_an_array_in_memory(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "pwrite", full)
    with pytest.warns(UserWarning, match="full.*more memory"):
        assert scratch.kept(array := noise(0)) is array
