"""The model behind `robust`, as docs/methods/robust.md states it. Docstrings cite that page's equations.

Read it in this order:

- `tuning`: every value that was chosen by hand.
- `comparison`: the template, each visit's difference from it, and how much each voxel counts.
- `bias`, `contrast`, `appearance`, `artefacts`: what the scanner does to intensities.
- `displacement`: what the anatomy does to edges.
- `fit`: the loop that estimates both in turn. `harmonised` keeps its result for all the methods that use it.
- `distortion`: what the scanner does to geometry, read from the skull.
- `volumes`, `borders`, `expansion` and `intervals`: each region's change, and how wrong it may be.

Images are on 1 mm voxels, with white matter near 1.
"""
