"""The paper's remarks."""
