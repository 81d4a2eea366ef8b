"""From a user's arguments and formula to a `Model`."""
