"""Each family's curve in mpmath and in SciPy, written from the textbook and not from the package."""

import mpmath as mp
import numpy as np
from scipy import stats

DIGITS = 120


def _from_tails(failed, surviving):
    """log S, from whichever of two lazily computed tails is the smaller."""
    early = failed()
    return mp.log1p(-early) if early < 0.5 else mp.log(surviving())


def _normal(z):
    return _from_tails(lambda: mp.ncdf(z), lambda: mp.ncdf(-z))


def _from_log_cdf(log_cdf):
    return _from_tails(lambda: mp.exp(log_cdf), lambda: -mp.expm1(log_cdf))


def _gamma(shape, x, mirrored=False):
    tails = [lambda: mp.gammainc(shape, 0, x, True), lambda: mp.gammainc(shape, x, mp.inf, True)]
    return _from_tails(*(tails[::-1] if mirrored else tails))


def _generalized_gamma(t, mu, sigma, Q):
    return _gamma(Q**-2, mp.exp(Q * (mp.log(t) - mu) / sigma) / Q**2, mirrored=Q < 0)


def _inverse_gaussian(t, mean, shape):
    root = mp.sqrt(shape / t)
    a, reflected = root * (t / mean - 1), mp.exp(2 * shape / mean) * mp.ncdf(-root * (t / mean + 1))
    return _from_tails(lambda: mp.ncdf(a) + reflected, lambda: mp.ncdf(-a) - reflected)


def _exponentiated(t, shape, scale, power):
    return _from_log_cdf(power * _from_log_cdf(-((t / scale) ** shape)))


LOG_SURVIVAL = {
    "exponential": lambda t, scale: -t / scale,
    "weibull": lambda t, shape, scale: -((t / scale) ** shape),
    "weibull_rate": lambda t, shape, rate: -rate * t**shape,
    "lognormal": lambda t, meanlog, sdlog: _normal((mp.log(t) - meanlog) / sdlog),
    "loglogistic": lambda t, shape, scale: -mp.log1p((t / scale) ** shape),
    "gamma": lambda t, shape, scale: _gamma(shape, t / scale),
    "generalized_gamma": _generalized_gamma,
    "rayleigh": lambda t, scale: -(t**2) / (2 * scale**2),
    "gompertz": lambda t, shape, rate: -rate * (mp.expm1(shape * t) / shape if shape else t),
    "generalized_exponential": lambda t, shape, scale: _exponentiated(t, 1, scale, shape),
    "exponentiated_weibull": _exponentiated,
    "frechet": lambda t, shape, scale: _from_log_cdf(-((t / scale) ** -shape)),
    "burr12": lambda t, shape, scale, power: -power * mp.log1p((t / scale) ** shape),
    "lomax": lambda t, shape, scale: -shape * mp.log1p(t / scale),
    "inverse_gaussian": _inverse_gaussian,
    "birnbaum_saunders": lambda t, shape, scale: _normal((mp.sqrt(t / scale) - mp.sqrt(scale / t)) / shape),
    "weibull_cure": lambda t, shape, scale, cured: mp.log1p((1 - cured) * mp.expm1(-((t / scale) ** shape))),
}


class _Cured:
    def __init__(self, base, cured):
        self.base, self.share = base, 1 - cured

    def cdf(self, t):
        return self.share * self.base.cdf(t)

    def sf(self, t):
        return 1 - self.cdf(t)

    def logpdf(self, t):
        return np.log(self.share) + self.base.logpdf(t)

    def ppf(self, p):
        return self.base.ppf(np.minimum(p / self.share, 1))

    def mean(self):
        return np.inf


SCIPY = {
    "exponential": lambda scale: stats.expon(scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "weibull_rate": lambda shape, rate: stats.weibull_min(shape, scale=rate ** (-1 / shape)),
    "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "generalized_gamma": lambda mu, sigma, Q: stats.gengamma(
        Q**-2, Q / sigma, scale=np.exp(mu) * (Q * Q) ** (sigma / Q)
    ),
    "rayleigh": lambda scale: stats.rayleigh(scale=scale),
    "gompertz": lambda shape, rate: stats.gompertz(rate / shape, scale=1 / shape),
    "generalized_exponential": lambda shape, scale: stats.exponweib(shape, 1, scale=scale),
    "exponentiated_weibull": lambda shape, scale, power: stats.exponweib(power, shape, scale=scale),
    "frechet": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "burr12": lambda shape, scale, power: stats.burr12(shape, power, scale=scale),
    "lomax": lambda shape, scale: stats.lomax(shape, scale=scale),
    "inverse_gaussian": lambda mean, shape: stats.invgauss(mean / shape, scale=shape),
    "birnbaum_saunders": lambda shape, scale: stats.fatiguelife(shape, scale=scale),
    "weibull_cure": lambda shape, scale, cured: _Cured(stats.weibull_min(shape, scale=scale), cured),
}


def log_cumhaz(family, y, *u):
    """log H at log time y and unconstrained parameters u."""
    maps = {"positive": mp.exp, "real": lambda x: x, "unit_interval": mp.sigmoid}
    values = [maps[c.name](x) for c, x in zip(family.parameters.values(), u, strict=True)]
    return mp.log(-LOG_SURVIVAL[family.name](mp.exp(y), *values))


def log_pdf(family, y, *u):
    """The log density of log T, by differencing the curve."""
    step = mp.mpf(10) ** -30
    before, after = (mp.exp(log_cumhaz(family, y + side * step, *u)) for side in (-1, 1))
    return mp.log((after - before) / (2 * step)) - (after + before) / 2


def along(f, point, direction, step=1e-10):
    """f and its first three derivatives along a line, by central differences in many digits."""
    with mp.workdps(DIGITS):
        h = mp.mpf(step)
        a, b, c, d, e = (
            f(*(mp.mpf(float(x)) + k * h * float(v) for x, v in zip(point, direction, strict=True)))
            for k in range(-2, 3)
        )
        return np.array([c, (d - b) / (2 * h), (d - 2 * c + b) / h**2, (e - 2 * d + 2 * b - a) / (2 * h**3)], float)
