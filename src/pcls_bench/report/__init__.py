"""What is concluded from a run, and how it differs from another."""
