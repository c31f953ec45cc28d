"""Mean connectomes."""
