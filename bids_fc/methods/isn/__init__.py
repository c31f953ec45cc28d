"""Intersubject networks and their tests."""
