"""Simulated scans whose change is known. `main` is the `bsiapp-simulate` command."""

from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `bsiapp-simulate` with `arguments` (default: the process's own) and return its exit status."""
    from ..cli.simulate import run_command

    return run_command(arguments)
