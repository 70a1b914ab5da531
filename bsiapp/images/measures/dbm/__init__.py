"""Deformation-based morphometry (Yushkevich 2010)."""
