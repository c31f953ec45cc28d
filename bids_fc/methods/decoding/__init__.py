"""Classifiers of cognitive states."""
