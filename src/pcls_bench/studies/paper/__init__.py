"""The paper's experiments, and their other readings."""
