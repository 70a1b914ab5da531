"""The tools that make the manual in docs/."""
