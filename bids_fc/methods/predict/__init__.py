"""Predicting groups and scores from connectomes, with ridge regression."""
