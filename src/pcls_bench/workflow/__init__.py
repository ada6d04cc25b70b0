"""What must run: discovery, config, fingerprints, plans, jobs and the lock."""
