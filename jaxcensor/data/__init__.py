"""Samples, file readers and the bundled data sets."""
