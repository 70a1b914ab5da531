"""Volumes by segmenting each visit (Reuter 2012)."""
