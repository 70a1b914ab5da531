"""The libraries that a result depends on."""

from functools import cache
from importlib.metadata import version

_LIBRARIES = ("dcm2niix", "nibabel", "numba", "numpy", "pybids", "scikit-image", "scipy")


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
