"""One run, from its image to denoised series and voxel components."""
