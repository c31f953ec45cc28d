"""Null studies. Each takes a generator, and gives each test's p; NaN if that was withheld."""
