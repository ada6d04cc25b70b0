"""The look of figures and printed tables."""
