"""Quarc (Holland 2011)."""
