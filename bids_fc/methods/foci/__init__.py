"""The disease-foci model, its test, and behaviour."""
