"""bsiapp measures brain atrophy from serial T1-weighted MRI. `__all__` is its public Python API."""

from typing import TYPE_CHECKING, Any

from . import simulate
from .cli import main
from .version import __version__

if TYPE_CHECKING:
    from .measures.dbm.splits import dbm_volume_ratio

__all__ = ["__version__", "dbm_volume_ratio", "main", "simulate"]


def __getattr__(name: str) -> Any:
    if name == "dbm_volume_ratio":  # on demand, so that the command line starts without the imaging libraries
        from .measures.dbm.splits import dbm_volume_ratio

        return dbm_volume_ratio
    raise AttributeError(f"module 'bsiapp' has no attribute {name!r}")
