"""Compiled kernels and the threads that run them.

Kernels release the GIL and work on a range of slabs. The ranges don't depend on the number of threads,
so neither do the results.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

_SLABS = 16
_pool: ThreadPoolExecutor | None = None
_spare = threading.Semaphore(0)  # the processors that nobody is using


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` with numba, cached on disk where a cache folder is writable."""
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper of kernels, compiled into each caller: a real call would count references to its arrays."""
    return numba.njit(inline="always", fastmath=True, error_model="numpy")(function)


def set_threads(count: int) -> None:
    """Let `thread_map` and `run_in_slabs` use `count` threads. Until this is called they use one."""
    global _pool, _spare
    if _pool is not None:
        _pool.shutdown()
    _pool, _spare = ThreadPoolExecutor(2 * count), threading.Semaphore(count - 1)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item, in this thread and in as many more as processors are spare. Calls may be nested.

    No work outlives the call, even on an error: it could write after the caller has cleaned up.
    """
    waiting, spare = deque(enumerate(items)), _spare
    results: list[Any] = [None] * len(waiting)
    errors: dict[int, BaseException] = {}
    helpers: list[Future[None]] = []

    def work(before_each: Callable[[], None] = lambda: None) -> None:
        with suppress(IndexError):
            while not errors:
                n, item = waiting.popleft()
                try:
                    before_each()
                    results[n] = function(item)
                except BaseException as error:
                    errors[n] = error

    def recruit() -> None:
        while _pool and len(helpers) < len(waiting) and spare.acquire(blocking=False):
            helpers.append(_pool.submit(work))
            helpers[-1].add_done_callback(lambda _: spare.release())

    work(recruit)  # a processor may come free at any item
    if busy := [helper for helper in helpers if not helper.cancel() and not helper.done()]:
        spare.release()
        wait(busy)
        spare.acquire()
    if errors:
        raise errors[min(errors)]
    return results


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of independent `tasks`, which fill each other's idle processors."""
    return thread_map(lambda task: task(), tasks)


def run_in_slabs(function: Callable[..., Result], length: int, *arguments: Any) -> list[Result]:
    """Call ``function(start, stop, *arguments)`` on ranges that tile ``range(length)``."""
    slabs = max(1, min(_SLABS, length // 8))
    edges = [length * slab // slabs for slab in range(slabs + 1)]
    return thread_map(lambda span: function(*span, *arguments), pairwise(edges))
