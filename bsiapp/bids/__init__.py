"""Files as BIDS has them, for both wings: names, sidecars, tables and NIfTI, and writing them safely."""
