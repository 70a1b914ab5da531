import os
from pathlib import Path

import numpy as np
import pytest
from helpers import AXES, needs
from hypothesis import settings
from nibabel.affines import from_matvec
from toy import toy_preparation

from bsiapp.common.volume import Grid
from bsiapp.execution.resources import available_cpus, limit_threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    # Processes that keep to their own processors are a tenth faster than those that share them.
    cpus, worker = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
    os.sched_setaffinity(0, cpus[worker :: int(os.environ["PYTEST_XDIST_WORKER_COUNT"])] or cpus)
limit_threads(available_cpus())
LONGEST = [
    "test_tutorial",
    "test_known",
    "test_participant",
    "test_hard_scans",
    "test_rescans",
    "test_any_history",
    "test_ledger",
    "test_faulty_scans",
    "test_segmentation",
    "test_demo",
]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Long files first and quick ones last, so that the processes end together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    rank = {name: n for n, name in enumerate(LONGEST)}
    items.sort(key=lambda item: (item.path not in slow, rank.get(item.path.stem, len(rank))))


@pytest.fixture(params=AXES)
def grid(request):
    """Much the same piece of space, centred on the origin, in each orientation."""
    shape = (40, 44, 36)
    axes = AXES[request.param]
    return Grid(shape, from_matvec(axes, -axes @ (np.array(shape) - 1) / 2))


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of a page's words: drawing its figures would take most of their time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def shared_data():
    """Real and simulated heads that are too large, or not ours, to commit."""
    folder = Path(os.environ.get("BSIAPP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        needs(f"the test scans are not in {folder}")
    return folder


@pytest.fixture
def toy():
    """Lets this process measure `toy_scan`s."""
    with toy_preparation():
        yield


@pytest.fixture(scope="module")
def kept_scans(tmp_path_factory):
    """Options with which one run of the tests masks and corrects each scan once. test_cost.py shows that it is safe."""
    root = tmp_path_factory.getbasetemp()
    return ["--work-dir", (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "work"]
