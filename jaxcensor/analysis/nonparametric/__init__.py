"""Kaplan and Meier's curve, and Turnbull's."""
