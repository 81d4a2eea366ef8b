"""The model of censored lifetimes: a family, its regression, and all that only it knows."""
