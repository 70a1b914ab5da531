"""Phrases that messages at every level share."""

from collections.abc import Collection

_MOST_NAMED = 6


def some(names: Collection[str]) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join([*names][:_MOST_NAMED]) + more
