"""bsiapp measures brain atrophy from serial T1-weighted MRI. `__all__` is its public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import simulate
from .cli import main
from .version import __version__

if TYPE_CHECKING:
    from .api import Measurement, measure_change
    from .images.measures.dbm import dbm_volume_ratio

__all__ = ["Measurement", "__version__", "dbm_volume_ratio", "main", "measure_change", "simulate"]
# Imported on demand, so that the command line starts without the imaging libraries.
_MODULES = {"Measurement": ".api", "measure_change": ".api", "dbm_volume_ratio": ".images.measures.dbm"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(_MODULES[name], __name__), name)
    raise AttributeError(f"module 'bsiapp' has no attribute {name!r}")
