"""The measure that bsiapp recommends."""
