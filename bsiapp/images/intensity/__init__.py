"""Intensity: bias fields, tissue classes and normalisation between visits."""
