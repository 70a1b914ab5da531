"""Where compiled kernels and fonts are kept, if not beside the code and in the home folder."""

import os
import platform
import re
import shutil
import sys
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

from ..version import __version__

_CPU_INFO = Path("/proc/cpuinfo")
# container/install.sh compiles the kernels for this level of processor, which has these flags.
_SHIPPED = Path(sys.prefix) / "kernels"
_LEVEL, _LEVEL_FLAGS = "x86-64-v3", {"avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe"}


def use_caches(fallback: Path) -> None:
    """Keep compiled kernels and fonts in `fallback` where they would otherwise be made anew for every job.

    Each kind of processor has a folder of its own, so that a node never loads another's instructions.
    """
    home = Path(os.environ.get("HOME") or "/nonexistent")
    if "BSIAPP_CONTAINER" not in os.environ and os.access(home, os.W_OK):
        return
    folder, flags = fallback.absolute() / ".cache", _processor_flags()
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
    if "NUMBA_CACHE_DIR" in os.environ:
        return
    if _SHIPPED.is_dir() and set(flags.split()) >= _LEVEL_FLAGS:
        kernels = folder / f"kernels-{_LEVEL}-{__version__}"
        _copy_shipped(kernels)
        os.environ.update(NUMBA_CPU_NAME=_LEVEL, NUMBA_CPU_FEATURES="")
    else:
        kernels = folder / f"kernels-{zlib.crc32((platform.machine() + flags).encode()):08x}"
    os.environ["NUMBA_CACHE_DIR"] = str(kernels)


def _processor_flags() -> str:
    with suppress(OSError):
        return "".join(re.findall(r"^(?:flags|Features).*", _CPU_INFO.read_text(), re.MULTILINE)[:1])
    return ""


def _copy_shipped(kernels: Path) -> None:
    """numba reads only a folder that it can write to. Of jobs that start together, the first one's copy stays."""
    with suppress(OSError):
        if not kernels.exists():
            kernels.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=kernels.parent) as scratch:
                Path(shutil.copytree(_SHIPPED, Path(scratch) / "kernels")).rename(kernels)
