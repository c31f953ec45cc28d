"""Seed maps, ALFF and ReHo."""
