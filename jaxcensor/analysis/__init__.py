"""The public functions and their results. They check input, call the engine, raise and warn."""
