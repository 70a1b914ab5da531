"""The command lines: arguments, exit status, the demo, and what the terminal shows."""

from .command import main

__all__ = ["main"]
