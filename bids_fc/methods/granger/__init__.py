"""Deconvolution and directed connectivity."""
