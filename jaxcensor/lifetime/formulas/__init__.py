"""From a formula and covariates to a regression."""
