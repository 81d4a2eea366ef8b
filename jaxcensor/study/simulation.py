"""`jc.simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.data.sample import Sample
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.specify import checked_values
from jaxcensor.study import streams
from jaxcensor.study.design import Design, whole_number


def _drawn(index: Array, words: Array, u: Array, design: Design, *, family: Family, n: int) -> Sample:
    return design.draw(streams.key_at(words, index), Curve(family, list(u)), n)


def simulate(
    family: str | Family,
    params: Mapping[str, float],
    design: Design,
    n: int,
    replications: int | None = None,
    seed: int = 0,
) -> Sample:
    """A sample of `n` units under a censoring design, or a batch of `replications` of them."""
    family = resolve(family)
    values = checked_values("params", params, family.parameters)
    family.require(values)
    u = np.array([c.unconstrained(values[name]) for name, c in family.parameters.items()])
    design.check(n := whole_number("n", n))
    count = 1 if replications is None else whole_number("replications", replications)
    shared: Any = (streams.root(whole_number("seed", seed, 0)), u, design)
    batch = engine.run(_drawn, (np.arange(count),), shared, {"family": family, "n": n}, cells=n)
    return Sample(*(batch if replications else batch[0]).tree_flatten()[0])
