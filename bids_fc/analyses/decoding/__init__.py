"""Cognitive states from connectomes (Shirer 2012)."""
