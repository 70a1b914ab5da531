"""The measures of change. Each folder here declares its methods, as `DECLARED`, and is found by that alone."""

from importlib import import_module
from pkgutil import iter_modules

from .method import Method

_FOLDERS = [import_module(f"{__name__}.{each.name}") for each in iter_modules(__path__) if each.ispkg]
METHODS: dict[str, Method] = {
    method.name: method
    for method in sorted((method for folder in _FOLDERS for method in folder.DECLARED), key=lambda each: each.rank)
}
DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.default)


def preference(method: str) -> int:
    """The lower, the more bsiapp recommends it. Another tool's method comes last."""
    return METHODS[method].preference if method in METHODS else len(METHODS)
