"""Voxels with their geometry, and the operations on them. World coordinates are RAS millimetres."""
