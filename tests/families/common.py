"""Helpers that let many tests share one compiled program a family."""

import jax
import numpy as np

import jaxcensor as jc

ROWS = 128


def jet(f, point, direction):
    """f and its first three derivatives along a line."""

    def deeper(g):
        def extended(s):
            values, slopes = jax.jvp(g, (s,), (jax.numpy.ones_like(s),))
            return [*values, slopes[-1]]

        return extended

    return jax.numpy.stack(deeper(deeper(deeper(lambda s: [f(point + s * direction)])))(0 * point[0]), -1)


def uniform(sample, unit=1.0):
    """The same data, in another time unit, in the one shape that these tests fit."""

    def pad(column):
        return np.pad(column * unit, (0, ROWS - sample.n), "edge")

    return jc.Sample(pad(sample.lower), pad(sample.upper), np.pad(sample.count, (0, ROWS - sample.n)))
