"""A family at given parameters, and the quantities that follow."""
