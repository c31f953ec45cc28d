"""Atlases and masks, from their names to weights on a grid."""
