"""The registry, and one folder for each analysis. No analysis imports another."""
