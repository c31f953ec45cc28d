"""Intersubject networks (Najafi 2017)."""
