"""Voxelwise quadratic discriminant analysis (McMenamin 2015)."""
