"""How we time, count and score."""
