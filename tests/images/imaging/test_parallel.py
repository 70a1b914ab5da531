import threading
import time

import pytest

from bsiapp.execution.resources import available_cpus
from bsiapp.images.imaging.parallel import set_threads, thread_map, together


@pytest.fixture(params=[1, 2, 5])
def threads(request):
    set_threads(request.param)
    yield request.param
    set_threads(available_cpus())


def test_nested_maps_keep_their_order_and_their_processors(threads):
    working, counts = set(), []

    def square(n):
        working.add(n)
        counts.append(len(working))
        time.sleep(0.002)
        working.remove(n)
        return n * n

    rows = thread_map(lambda row: thread_map(square, range(6 * row, 6 * row + 6)), range(7))
    assert [value for row in rows for value in row] == [n * n for n in range(42)]
    assert max(counts) <= threads


@pytest.mark.parametrize("threads", [2], indirect=True)
def test_no_work_outlives_an_error(threads):
    both, ended = threading.Barrier(2, timeout=30), []

    def fail():
        both.wait()
        raise IndexError("from the task")

    def linger():
        both.wait()
        time.sleep(0.05)
        ended.append(True)

    with pytest.raises(IndexError, match="from the task"):
        together(fail, linger)
    assert ended
