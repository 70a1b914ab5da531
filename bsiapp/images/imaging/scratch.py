"""Room for the arrays that are kept for every visit, so that memory hardly grows with the number of visits.

The first of them stay in memory. The rest are mapped from files in the temporary folder, and work like any array.
The files have no name, so they vanish with the process, however it ends.
"""

import ctypes
import errno
import mmap
import os
import shutil
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from .parallel import Item, thread_map

HELD_BYTES = 680_000_000  # so that a pair of 1 mm scans stays under 2 GB
_FILE_BYTES = 2**29  # a file goes when its last array does
_SMALLEST_BYTES = 2**18
_RESERVE_GB = 2.0  # of the disk stay free, since the results may go to the same one
_RELEASE_SECONDS = 0.25


def kept(array: np.ndarray) -> np.ndarray:
    """`array` itself or, once memory has its share, an equal one in a file. A full disk leaves it in memory."""
    if array.nbytes < _SMALLEST_BYTES or isinstance(array.base, _File) or _held.admits(array):
        return array
    try:
        return _files.copy_of(np.ascontiguousarray(array))
    except OSError as error:
        cause = f"No temporary file can be kept in {tempfile.tempdir} ({error.strerror})"
        warnings.warn(f"{cause}, so the visits take more memory. Give another --work-dir or TMPDIR.", stacklevel=1)
        return array


def kept_map(function: Callable[[Item], np.ndarray], items: Iterable[Item]) -> list[np.ndarray]:
    """`thread_map`, with each result `kept` as soon as it is made."""
    return thread_map(lambda item: kept(function(item)), items)


def free_scratch_gigabytes() -> float:
    """The room for kept arrays in the temporary folder."""
    return max(shutil.disk_usage(tempfile.gettempdir()).free / 1e9 - _RESERVE_GB, 0)


def release_memory() -> None:
    """Hand freed memory back before a large step. glibc keeps the gaps between arrays, which new ones may not fit."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


class _Held:
    """The kept arrays that are in memory."""

    def __init__(self) -> None:
        self._arrays, self._lock = weakref.WeakValueDictionary[int, np.ndarray](), threading.Lock()

    def admits(self, array: np.ndarray) -> bool:
        with self._lock:
            if sum(each.nbytes for each in self._arrays.values()) + array.nbytes <= HELD_BYTES:
                self._arrays[id(array)] = array
            return id(array) in self._arrays


class _File(mmap.mmap):
    """The mapping of a file that is filled from its start."""

    used = 0


class _Files:
    def __init__(self) -> None:
        self._mapped, self._lock = weakref.WeakSet[_File](), threading.Lock()
        self._newest: tuple[weakref.ref[_File], int] | None = None  # and its descriptor
        self._releasing = False

    def copy_of(self, array: np.ndarray) -> np.ndarray:
        with self._lock:
            file, descriptor = self._with_room(array.nbytes)
            start = file.used
            file.used += array.nbytes + -array.nbytes % mmap.PAGESIZE
        # Not through the mapping, where a full disk would kill the process.
        content, written = array.reshape(-1).view(np.uint8).data, 0
        while written < len(content):
            written += os.pwrite(descriptor, content[written:], start + written)
        return np.ndarray(array.shape, array.dtype, file, start)

    def _with_room(self, size: int) -> tuple[_File, int]:
        if self._newest and (file := self._newest[0]()) is not None and file.used + size <= len(file):
            return file, self._newest[1]
        if free_scratch_gigabytes() < size / 1e9:
            raise OSError(errno.ENOSPC, "its disk is nearly full")
        with tempfile.TemporaryFile() as opened:
            opened.truncate(max(size, _FILE_BYTES))
            file, descriptor = _File(opened.fileno(), 0), os.dup(opened.fileno())
        weakref.finalize(file, os.close, descriptor)
        self._newest = weakref.ref(file), descriptor
        self._mapped.add(file)
        if not self._releasing:
            self._releasing = True
            threading.Thread(target=self._release, daemon=True).start()
        return file, descriptor

    def _release(self) -> None:
        """Pages that were read count as the process's memory until they are unmapped, and a scheduler may kill it for
        them. They stay in the system's cache while it has room, so reading them again is quick.
        """
        while self._release_once():
            time.sleep(_RELEASE_SECONDS)

    def _release_once(self) -> bool:
        with self._lock:
            files = list(self._mapped)
            self._releasing = bool(files)
        for file in files:
            with suppress(OSError):
                file.madvise(mmap.MADV_DONTNEED)
        return bool(files)


_held, _files = _Held(), _Files()
