import os
from pathlib import Path

import pytest
from helpers import make_dataset

from bsiapp.execution import caches


@pytest.mark.parametrize(("flags", "fits"), [("sse2 avx avx2 bmi1 bmi2 f16c fma abm movbe", True), ("sse2 avx", False)])
def test_a_containers_kernels_go_only_to_processors_that_can_run_them(tmp_path, monkeypatch, flags, fits):
    make_dataset(tmp_path, {"cpuinfo": f"processor\t: 0\nflags\t\t: {flags}\n", "shipped/imaging/a.nbc": "code"})
    monkeypatch.setattr(caches, "_CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(caches, "_SHIPPED", tmp_path / "shipped")
    for _ in ("the first job", "the next"):
        monkeypatch.setattr(os, "environ", {"BSIAPP_CONTAINER": "1"})
        caches.use_caches(tmp_path / "out")
        folder = Path(os.environ["NUMBA_CACHE_DIR"])
        assert folder.parent == tmp_path / "out/.cache"
        assert (folder / "imaging/a.nbc").exists() == fits
        assert ("NUMBA_CPU_NAME" in os.environ) == fits
