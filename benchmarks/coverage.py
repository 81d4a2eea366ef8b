"""How often each tail of a 95% interval misses at n = 20, in percent of the samples that have that end."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import jaxcensor as jc
from benchmarks.families import family_of, truth_of
from benchmarks.harness import figure

D = jc.designs
# For the Weibull of shape 1.5 and scale 1. Other families get the same designs, rescaled to their median.
DESIGNS = {
    "Middle(0.5, 0.75)": lambda unit: D.Middle(0.5 / unit, 0.75 / unit),
    "Middle(1.5, 0.25)": lambda unit: D.Middle(1.5 / unit, 0.25 / unit),
    "40% right": lambda unit: D.RandomRight(2.2 * unit),
    "five visits": lambda unit: D.Visits(5, 0.8 * unit),
    "TypeII(10)": lambda unit: D.TypeII(10),
}
SAMPLES = {
    "weibull": 10_000,
    "lognormal": 10_000,
    "power_lindley": 5000,
    "gamma": 2000,
    "burr12": 1000,
    "exponentiated_weibull": 1000,
}


def cell(name: str, label: str, replications: int, n: int = 20) -> list[dict[str, Any]]:
    family, truth, unit = family_of(name), {"shape": 1.5, "scale": 1.0} if name == "weibull" else truth_of(name), 1.0
    b10, median = np.quantile(jc.simulate(family, truth, D.Complete(), 1000, 2000).lower, [0.1, 0.5])
    if name != "weibull":
        unit = float(f"{median / np.log(2) ** (1 / 1.5):.2g}")
    design, figures = DESIGNS[label](unit), []
    batch = jc.simulate(family, truth, design, n, replications, seed=1)
    fit = jc.fit(batch, family)
    ends = dict(fit.interval(method="rstar", design=design))
    ends["B10"] = fit.quantile(0.1, method="rstar", design=design)[1:]
    for estimand, true in {**truth, "B10": b10}.items():
        low, high = ends[estimand]
        details = {"samples": replications, "without": int((np.isnan(low) | np.isnan(high)).sum())}
        for side, missed, end in (("below", true < low, low), ("above", true > high, high)):
            share = 100 * missed[~np.isnan(end)].mean()
            figures.append(figure(f"{name}, {label}, n = {n}: {estimand} {side}", share, "%", "2 to 3", **details))
    if name == "weibull":
        middle, corrected = (
            jc.fit(batch, method=method, design=design).params["shape"]
            for method in ("median_unbiased", "bias_corrected")
        )
        above = 100 * np.mean(middle[~np.isnan(middle)] > 1.5)
        figures.append(figure(f"{label}: median-unbiased shape above", above, "%", "48 to 52"))
        figures.append(figure(f"{label}: bias of the corrected shape", np.nanmean(corrected) - 1.5, ""))
    return figures


def measure(quick: bool = False) -> list[dict[str, Any]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sizes = {"weibull": 500} if quick else SAMPLES
        cells = [(name, label, size, 20) for name, size in sizes.items() for label in DESIGNS]
        cells += [(name, "40% right", 2000, 200) for name in sizes if len(truth_of(name)) > 2]
        return [each for arguments in cells for each in cell(*arguments)]
