"""What the columns of a table mean: their roles, the status, and what an unused one might be."""
