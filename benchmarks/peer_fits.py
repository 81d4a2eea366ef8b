"""Times one Python peer, as a script that needs only NumPy and that peer.

Arguments: peer, family, folder, replications, n. Prints one line of JSON. An answer is (location, scale) of log T.
"""

import json
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np


def lifelines_fit(lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    from lifelines import WeibullFitter

    fit = WeibullFitter().fit_interval_censoring(lower, upper)
    return np.log(fit.lambda_), 1 / fit.rho_


def surpyval_fit(lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    from surpyval import Weibull

    scale, shape = Weibull.fit(xl=lower, xr=upper).params
    return np.log(scale), 1 / shape


def scipy_fit(lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    from scipy import stats

    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(lower, upper), floc=0)
    return np.log(scale), 1 / shape


def survival_fit(lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    from survival import Surv, survreg

    fit = survreg(Surv(lower, upper, type="interval2"), x=np.ones((len(lower), 1)))
    return fit.coefficients[0], fit.scale[0]


def main(peer: str, _family: str, folder: str, count: str, n: str) -> None:
    warnings.simplefilter("ignore")
    fit = globals()[f"{peer}_fit"]
    shape = (int(count), int(n))
    lower, upper = (np.fromfile(Path(folder, name), count=np.prod(shape)).reshape(shape) for name in ("lower", "upper"))
    began = time.perf_counter()
    fit(lower[0], upper[0])
    first, rate, spent = time.perf_counter() - began, 0.0, 0.0
    while spent < 1:
        began, answers = time.perf_counter(), []
        while len(answers) < len(lower) and time.perf_counter() - began < 0.3:
            answers.append(fit(lower[len(answers)], upper[len(answers)]))
        seconds = time.perf_counter() - began
        rate, spent = max(rate, len(answers) / seconds), spent + seconds
    print(json.dumps({"rate": rate, "first_s": first, "version": version(peer), "answers": answers}))


if __name__ == "__main__":
    main(*sys.argv[1:])
