"""One person, from scans to a record. `run` reads as the steps follow each other."""
