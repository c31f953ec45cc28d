"""Diagnosis by recursive cluster elimination (Rangaprakash 2017)."""
