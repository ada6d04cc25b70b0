"""What you write to add a study, a claim, a reading or an entrant."""
