"""The plots that results reach through `hooks.draw`. Each takes an `ax` and returns it.

Without an `ax` a plot makes a figure, which may have several panels: it returns the first.
"""

from jaxcensor.report.plot_curves import comparison, curve, fit
from jaxcensor.report.plot_posteriors import cross_check, posterior
from jaxcensor.report.plot_studies import study

__all__ = ["comparison", "cross_check", "curve", "fit", "posterior", "study"]
