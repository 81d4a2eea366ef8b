"""The starts of a wide search."""

from __future__ import annotations

import numpy as np

from jaxcensor.families.blends import Blend
from jaxcensor.families.splines import Spline
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.likelihood.starts import StartAnchor, usual_anchor
from jaxcensor.lifetime.structure import Structure

_STARTS = {0: 1, 1: 8, 2: 16, 3: 48, 4: 256}
_MOST_STARTS = 512
# The offset of a shape that makes a spike, and a pull that holds a start in place.
_SHARP, _FAST = 7.0, 1e9
# In theta: from near 0 to all but touching the first failure, where the likelihood may be unbounded.
_THRESHOLDS = np.array([0.0, 2, -2, 4, 1, 8, -1, 14, 3, 300])
# How many times steeper than usual a spline begins. With late entry its peaks differ in steepness, and the flattest
# curves lead to a limit. The first few span the range.
_STEEPNESS = np.array([1, 2.5, 0.02, 0.3, 1.6, 4, 0.6, 0.1, 0.005, 1.25, 2, 3.2, 6, 0.8, 0.45, 0.2])


def wide_anchors(model: Structure) -> StartAnchor:
    """The usual anchor, and then others at every distance from it. They are the same for every sample."""
    own, random = list(model.free)[: model.own], np.random.default_rng(0)
    if isinstance(model.family, Blend):
        return _of_components(model, 16 if model.labelled else 24 * len(model.family.components) ** 2)
    if isinstance(model.family, Spline) and own:
        offset = np.log(_STEEPNESS)[:, None] * np.eye(len(own))[0]
        return StartAnchor(offset, np.full(offset.shape, np.nan), np.full(len(offset), usual_anchor(model).pull))
    count = _STARTS.get(len(own), _MOST_STARTS)
    shape = (count, len(own))
    # Each parameter has its own evenly spaced scores, in its own order, and its own scale at each start.
    scores = random.permuted(np.tile(np.linspace(-1.7, 1.7, count)[:, None], len(own)), axis=0)
    offset = scores * random.choice([1.0, 2.0, 3.0, 7.0], shape, p=[0.3, 0.3, 0.25, 0.15])
    for i, name in enumerate(own):
        if name in model.ends:
            offset[:, i] = np.resize(_THRESHOLDS, count) * (1 - 2 * model.ends[name])
    place = np.where(random.random(shape) < 0.7, random.uniform(-0.05, 1.25, shape).clip(0, 1), np.nan)
    anchors = StartAnchor(offset, place, np.resize([0.03, 0.3, 3.0], count))
    for whole, first in zip(anchors, usual_anchor(model), strict=True):
        whole[0] = first
    return StartAnchor(*map(np.concatenate, zip(anchors, _pinned(model), strict=True)))


def _of_components(model: Structure, count: int) -> StartAnchor:
    """A blend's offsets place its components along the data, so they need not reach far."""
    scores = np.tile(np.linspace(-3.2, 3.2, count)[:, None], model.own)
    offset = np.random.default_rng(0).permuted(scores, axis=0) * np.resize([0.6, 1.0], count)[:, None]
    offset[0] = usual_anchor(model).offset
    return StartAnchor(offset, np.full(offset.shape, np.nan), np.full(count, usual_anchor(model).pull))


def _pinned(model: Structure) -> StartAnchor:
    """Starts that are not fitted to the data: each time parameter along the data, and as a spike at their end."""
    own, velocity = list(model.free)[: model.own], symmetry(model.family).velocity
    times = [
        i
        for i, name in enumerate(own)
        if velocity is not None and velocity[model.family.names.index(name), 0] and name not in model.ends
    ]
    unit, offsets, places = np.eye(len(own)), [], []
    for j in times:
        along = [(0 * unit[j], place) for place in np.linspace(0, 1, 8 if len(own) == 1 else 3)]
        spikes = [(_SHARP * unit[i], 1.0) for i in range(len(own)) if i not in times and len(own) > 3]
        for offset, place in along + spikes:
            offsets.append(offset + usual_anchor(model).offset * (1 - unit[j]))
            places.append(np.where(unit[j], place, np.nan))
    shape = (len(offsets), len(own))
    return StartAnchor(np.reshape(offsets, shape), np.reshape(places, shape), np.full(len(offsets), _FAST))
