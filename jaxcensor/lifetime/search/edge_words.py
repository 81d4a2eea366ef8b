"""What to say of a group at an end of a parameter's range, and of a mode without failures."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import warn
from jaxcensor.families.blends import Blend
from jaxcensor.lifetime.ends import attainable_by_groups
from jaxcensor.lifetime.likelihood import regression
from jaxcensor.lifetime.search.doubts import unseen_modes
from jaxcensor.lifetime.search.levels import levels_of
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.constraints import EDGE, positive
from jaxcensor.likelihood.data import as_batch
from jaxcensor.likelihood.estimate import Estimate, at_edge
from jaxcensor.text import listed

_SPIKES = "A spike on a few failures of unknown cause, however high its likelihood, is not taken for that mode. "


def edge_notes(model: Structure, sample: Sample, estimate: Estimate) -> tuple[np.ndarray, list[str]]:
    """Which parameters without a variance are accounted for so, and the notes that do it."""
    names, idle, notes = np.array(list(model.free)), at_edge(estimate), []
    targets = (
        {} if model.regression is None else dict(zip(model.regression.columns, model.regression.targets, strict=True))
    )
    subjects, told = np.array([targets.get(name) or name for name in names]), np.zeros(len(names), bool)
    masked = bool(((sample.cause == 0) & (sample.upper < np.inf) & (sample.count > 0)).any())
    for label, own in _unseen(model, as_batch(sample)).items():
        if idle[mine := np.isin(subjects, own)].all():
            told |= mine
            notes.append(
                f"No failure is known to be of the mode {label}, so it is given no hazard and an incidence of 0. "
                f"There is no estimate of {listed(names[mine])}, and no interval for a prediction. "
                f"{_SPIKES * masked}Leave that mode out, or give it a prior."
            )
        else:
            notes.append(
                f"No failure is known to be of the mode {label}. Its estimates rest on those of unknown cause alone."
            )
    for name, side in attainable_by_groups(model).items():
        if (mine := (subjects == name) & idle & ~told).any():
            told |= mine
            notes.append(
                f"The maximum lies at an end of the range: {_at_end(model, sample, estimate.u, name, side)}. There "
                f"is no standard error or Wald interval for {listed(names[mine])}, and those of the other parameters "
                "take that end as known. Predictions hold for every group. Use profile intervals."
            )
    return told, notes


def _at_end(model: Structure, sample: Sample, u: np.ndarray, name: str, side: int) -> str:
    assert model.regression is not None
    block, constraint = model.regression.blocks.index(name), model.family.parameters[name]
    value = dict(zip(model.free, u, strict=True)).get(name, 0) + regression.predictors(model, u)[:, block]
    rows = (side * value > EDGE / 5) & (sample.count > 0)
    levels, end = levels_of(sample, model.regression.formulas[block], rows), (constraint.low, constraint.high)[side > 0]
    count = "every row" if rows.sum() == (sample.count > 0).sum() else f"{rows.sum():,} rows"
    return f"{name} = {end:g} {f'where {levels}' if levels else f'in {count}'}"


def unseen_refusal(model: Structure, batch: Sample, by_optax: bool = False) -> str:
    """For a batch of one sample whose status is `unseen_mode`."""
    unseen = _unseen(model, batch)
    pinned = model.regression is not None and any(model.regression.pinned in own for own in unseen.values())
    if by_optax or pinned:
        way = "Use the solver newton" if by_optax else "Intercept is the first mode's, so put one with failures first"
    else:
        way = "Its free parameters cannot take its hazard to 0, so fix them all"
    return (
        f"No estimate: no failure is known to be of the mode{'s' * (len(unseen) > 1)} {listed(unseen)}. {way}; "
        "or leave it out, or give a prior (jaxcensor bayes)."
    )


def warn_of_unseen_modes(model: Structure, sample: Sample, given: Container[str]) -> None:
    """For a posterior, in which only the parameters that are `given` have a prior of the user's."""
    if not model.labelled or not isinstance(family := model.family, Blend):
        return
    counts = unseen_modes(model, as_batch(sample)).sum(0)
    for label, place, count in zip(family.labels, family.places, counts, strict=True):
        if count and any(name in model.free and name not in given for name in family.names[place]):
            where = f" in {count:,} of {len(sample):,} replications" if sample.batched else ""
            warn(
                f"No failure is known to be of the mode {label}{where}, so its incidence and its share of every "
                "prediction rest on the default prior. Give it a prior of your own, or leave that mode out."
            )


def _unseen(model: Structure, batch: Sample) -> dict[str, tuple[str, ...]]:
    """By label, the parameters of each mode that a batch of one has no failure of."""
    if not model.labelled or not isinstance(family := model.family, Blend):
        return {}
    return {family.labels[j]: family.names[family.places[j]] for j in np.flatnonzero(unseen_modes(model, batch)[0])}


def motion(model: Structure, name: str, upwards: bool) -> str:
    if name == model.family.graphs.support[not upwards]:
        return "reaches the first failure" if upwards else "reaches the last time"
    return model.parameters[name].towards(upwards)


def in_groups(model: Structure, sample: Sample, change: np.ndarray) -> list[str]:
    """What this change of `u` does to each formula's subject, where it does so only at some levels of a factor."""
    if model.regression is None or not np.isfinite(change).all():
        return []
    found, own, present = [], dict(zip(model.free, change, strict=True)), sample.count > 0
    moves = regression.predictors(model, change) - model.regression.offset
    for block, formula, move in zip(model.regression.blocks, model.regression.formulas, moves.T, strict=True):
        move = move + own.get(block or "", 0)
        for upwards in (False, True):
            rows = (move if upwards else -move) > 0.02 * abs(move[present]).max()
            if not (where := levels_of(sample, formula, rows)):
                continue
            if block is None:
                subject = f"the {'lifetime' if model.accelerated else 'hazard'} {positive.towards(upwards)}"
            else:
                subject = f"{block} {motion(model, block, upwards)}"
            found.append(f"{subject} where {where}")
    return found
