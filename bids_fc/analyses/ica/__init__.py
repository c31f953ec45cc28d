"""Regions from group ICA (Shirer 2012)."""
