"""Cortical thickness (Reuter 2012)."""
