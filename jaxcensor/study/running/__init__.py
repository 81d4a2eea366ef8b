"""Computing a study's chunks, here or on a cluster."""
