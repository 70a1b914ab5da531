"""Files out, and reading them back: names, tables, sidecars and format versions."""
