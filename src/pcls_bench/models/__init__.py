"""The problems that the studies run on."""
