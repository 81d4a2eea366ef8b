"""Special functions that vectorise, and keep their tails and derivatives accurate."""
