"""Our own files: their names, and writing and reading them."""
