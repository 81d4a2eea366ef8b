"""Classical estimators and their results."""
