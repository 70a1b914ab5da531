"""The raw dataset: which scans are to be measured, and whether each record still matches them."""
