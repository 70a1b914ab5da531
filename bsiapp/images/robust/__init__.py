"""The model behind `robust`, as docs/methods/robust.md states it. Docstrings cite that page's equations.

Read it in this order:

- `tuning`: every value that was chosen by hand.
- `patterns`: the ways in which a visit can differ from the template, by its anatomy and by the scanner.
- `objective`: the smooth fields that multiply them, on a `lattice`, fitted together by a `solver`.
- `fit`: the loop that refines the template and the fields. It asks the `scalp` what kind of contrast has changed.
- `distortion`: what the scanner does to geometry, read from the skull.
- `volumes` and `intervals`: each region's change, and how wrong it may be.
- `harmonised`: the visits without the scanner's part, for other methods.

Images are on 1 mm voxels, with white matter near 1.
"""
