"""Voxelwise quadratic discriminant analysis, and the test of each voxel."""
