"""Which connections differ with group, score or condition."""
