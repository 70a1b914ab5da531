"""The errors that a user can act on, and phrases for them. Each message names the cause and the remedy."""

from collections.abc import Collection

_MOST_NAMED = 6


class UsageError(ValueError):
    """The options contradict each other or the files that they name."""


class DatasetError(ValueError):
    """The input folder is not a readable BIDS dataset."""


class SelectionError(ValueError):
    """The dataset is readable, but the options select nothing in it."""


class InputError(ValueError):
    """One participant's scan or table can't be used; other participants are not affected."""


class AbsentContentError(InputError):
    """A file is a link whose content has not been fetched, or has been dropped. Nothing says that it has changed."""


class OrientationError(InputError):
    """A scan's voxels lie another way round than its header says."""


class NewerFormatError(InputError):
    """Results that a later release wrote. They are neither read nor replaced."""


class UnreadTimesError(InputError):
    """A participant's own table of times is faulty, and no other source serves."""


def some(names: Collection[str]) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join([*names][:_MOST_NAMED]) + more
