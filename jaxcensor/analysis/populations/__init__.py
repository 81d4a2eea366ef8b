"""What simulated data are drawn from: a family with its units, or a user's simulator."""
