"""Recursive cluster elimination."""
