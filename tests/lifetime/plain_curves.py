"""Survival curves in plain jax.numpy, as textbooks print them: the catalogue's, and others made at random."""

import jax.numpy as jnp
import numpy as np
from jax.numpy import exp, log, sqrt
from jax.scipy.special import gammaln, ndtr

import jaxcensor as jc


def gamma_cdf(shape, x):
    """By its series, since JAX's own has only one derivative in the shape."""
    k = np.arange(1, 60)
    log_terms = k * log(x)[..., None] - np.tri(len(k)) @ log(shape + k)
    return exp(shape * log(x) - x - gammaln(shape + 1)) * (1 + exp(log_terms).sum(-1))


def inverse_gaussian(t, mean, shape):
    root = sqrt(shape / t)
    return ndtr(root * (1 - t / mean)) - exp(2 * shape / mean) * ndtr(-root * (1 + t / mean))


def weibull(t, shape, scale):
    return exp(-((t / scale) ** shape))


def lognormal(t, meanlog, sdlog):
    return ndtr((meanlog - log(t)) / sdlog)


def delayed(base):
    return lambda t, threshold, **p: jnp.where(t > threshold, base(t - threshold, **p), 1)


# Each with ordinary values of its parameters, in the family's order.
CATALOGUE = {
    "exponential": (lambda t, scale: exp(-t / scale), [2.5]),
    "weibull": (weibull, [1.7, 3]),
    "weibull_rate": (lambda t, shape, rate: exp(-rate * t**shape), [1.5, 0.4]),
    "lognormal": (lognormal, [0.7, 0.8]),
    "loglogistic": (lambda t, shape, scale: 1 / (1 + (t / scale) ** shape), [2.5, 3]),
    "gamma": (lambda t, shape, scale: 1 - gamma_cdf(shape, t / scale), [2.6, 1.5]),
    "generalized_gamma": (
        lambda t, mu, sigma, Q: 1 - gamma_cdf(Q**-2, exp(Q * (log(t) - mu) / sigma) / Q**2),
        [0.5, 0.6, 0.7],
    ),
    "rayleigh": (lambda t, scale: exp(-(t**2) / (2 * scale**2)), [4]),
    "gompertz": (lambda t, shape, rate: exp(-rate * (exp(shape * t) - 1) / shape), [0.5, 0.1]),
    "generalized_exponential": (lambda t, shape, scale: 1 - (1 - exp(-t / scale)) ** shape, [2.5, 1.5]),
    "exponentiated_weibull": (lambda t, power, **p: 1 - (1 - weibull(t, **p)) ** power, [1.5, 2, 0.8]),
    "frechet": (lambda t, shape, scale: 1 - exp(-((t / scale) ** -shape)), [2.5, 3]),
    "burr12": (lambda t, shape, scale, power: (1 + (t / scale) ** shape) ** -power, [2, 3, 0.6]),
    "lomax": (lambda t, shape, scale: (1 + t / scale) ** -shape, [1.1, 3]),
    "inverse_gaussian": (inverse_gaussian, [2, 5]),
    "birnbaum_saunders": (lambda t, shape, scale: ndtr((sqrt(scale / t) - sqrt(t / scale)) / shape), [0.6, 3]),
    "weibull3": (delayed(weibull), [2.5, 3, 2]),
    "lognormal3": (delayed(lognormal), [0.7, 0.6, 2]),
    "pareto": (lambda t, shape, threshold: jnp.where(t > threshold, (threshold / t) ** shape, 1), [2, 3]),
    "weibull_cure": (lambda t, cured, **p: cured + (1 - cured) * weibull(t, **p), [1.7, 3, 0.3]),
}

# Distribution functions of x = t/scale, with a parameter c.
BASELINES = [
    lambda x, c: 1 - exp(-(x**c)),
    lambda x, c: 1 - (1 + x) ** -c,
    lambda x, c: x**c / (1 + x**c),
    lambda x, c: exp(-(x**-c)),
    lambda x, c: 1 - (1 + c + c * x) / (1 + c) * exp(-c * x),
    lambda x, c: 1 - exp(1 - (1 + x) ** c),
    lambda x, c: 1 - exp(-c * (exp(x) - 1)),
    lambda x, c: ndtr(c * log(x)),
    lambda x, c: 1 - exp(-c * x - x**2 / 2),
    lambda x, c: ((1 - exp(-x)) / (1 + exp(-x))) ** c,
]
# Each makes a distribution function of another, G, with a parameter a.
GENERATORS = [
    lambda G, a: G**a,
    lambda G, a: 1 - (1 - G) ** a,
    lambda G, a: G / (G + a * (1 - G)),
    lambda G, a: (a**G - 1) / (a - 1),
    lambda G, a: G**a / (G**a + (1 - G) ** a),
    lambda G, a: (1 - (1 - G) ** 2) ** a,
    lambda G, a: (1 - exp(-a * G)) / (1 - exp(-a)),
    lambda G, a: 1 - exp(-((-log(1 - G)) ** a)),
    lambda G, a: log(1 + a * G) / log(1 + a),
    lambda G, a: (G + a * G**2) / (1 + a),
    lambda G, a: jnp.sin(np.pi / 2 * G**a),
    lambda G, a: 4 / np.pi * jnp.arctan(G**a),
]


def printed(seed):
    """A baseline inside one or two generators: the family, its survival curve and values of its parameters."""
    random = np.random.default_rng(seed)
    baseline, generators = random.choice(BASELINES), random.choice(GENERATORS, 1 + seed % 2)
    names = ["scale", "c", "a", "b"][: 2 + len(generators)]

    def cdf(t, **p):
        found = baseline(t / p["scale"], p["c"])
        for generator, name in zip(generators, "ab", strict=False):
            found = generator(found, p[name])
        return found

    family = jc.family(returns="cdf", **dict.fromkeys(names, jc.positive))(cdf)
    # A removable singularity at 1 would cost the plain formula its digits.
    values = np.exp(random.uniform(0.4, 0.8, len(names)) * random.choice([-1, 1], len(names)))
    return family, lambda t, **p: 1 - cdf(t, **p), values
