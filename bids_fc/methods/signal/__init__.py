"""Denoising, timing and the regressors of one run."""
