"""The participant level: one person, from scans to files. `run` reads as the steps follow each other."""
