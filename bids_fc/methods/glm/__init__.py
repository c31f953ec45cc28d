"""The robust linear model, tested over edges, networks, regions, components and voxels."""
