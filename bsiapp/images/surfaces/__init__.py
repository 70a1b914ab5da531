"""The white and pial surfaces of the cortex. Positions are voxel indices of a 1 mm grid."""
