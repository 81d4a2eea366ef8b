"""A study's estimands, from text or functions, and how a folder records them."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.analysis.simulated.statistics import TITLES
from jaxcensor.errors import unknown
from jaxcensor.families.blends import modes_of
from jaxcensor.families.curves.quantities import QUANTITIES, incidence_of
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.lifetime.modes import incidence_for
from jaxcensor.lifetime.points import CurvePoints
from jaxcensor.likelihood.estimands import Estimand, Parameters, Several, UserEstimand
from jaxcensor.likelihood.vectors import grouped
from jaxcensor.numerics.fingerprint import fingerprint
from jaxcensor.numerics.recording import Recording, of_parameters

_OF_THE_CURVE = ["mean", "median", "survival(T)", "hazard(T)", "quantile(P)", "new_unit", *TITLES]
_OF_THE_CURVE += ["incidence(T, cause=C)", "stress_strength(NAME=A > NAME=B)"]


@dataclass(frozen=True)
class Wanted:
    """One number that a study or a plan asks for by name. It has a `parameter`, a `quantity` or a `function`."""

    name: str
    parameter: str | None = None
    quantity: str | None = None
    at: float = 0.0
    function: Any = None
    simulated: str | None = None
    """"new_unit", a lifetime to predict, whose `quantity` is the median; or a test, for its p-value."""
    given: float | None = None
    up_to: float | None = None
    mode: int | None = None
    """Of a cumulative incidence, from 0."""
    covariates: tuple[tuple[tuple[str, Any], ...], ...] = ()
    """The unit's, by name; for stress and strength, those of two."""
    x: tuple[tuple[float, ...], ...] = ()
    """The same, as the columns of one model."""

    @property
    def points(self) -> CurvePoints:
        assert self.quantity is not None
        quantity = QUANTITIES[self.quantity] if self.mode is None else incidence_of(self.mode, str(self.mode + 1))
        quantity, at = quantity.asked(self.at, self.given, self.up_to)
        return CurvePoints(quantity, at[None], np.array([self.x] if len(self.x) > 1 else self.x) if self.x else None)


def estimand_of(wanted: Sequence[Wanted]) -> Estimand:
    """Neighbours of one kind are taken together, so that a program does not grow with their number."""
    members: list[Estimand] = []
    for _, run in itertools.groupby(wanted, lambda x: x.points.quantity if x.quantity else bool(x.parameter) or x):
        first, *_ = alike = list(run)
        if first.parameter:
            members.append(Parameters(tuple(str(each.parameter) for each in alike)))
        elif first.quantity:
            members.append(jax.tree.map(lambda *x: np.concatenate(x), *(each.points for each in alike)))
        else:
            members += [UserEstimand(each.function) for each in alike]
    return members[0] if len(members) == 1 else Several(tuple(members))


def as_estimand(given: Any, name: str | None, truth: Any) -> Wanted:
    """An estimand of the true family, from a function or from text such as "shape" or "survival(1.5)"."""
    if callable(given):
        estimand = for_model(Wanted(name or getattr(given, "__name__", "function"), function=given), truth)
        if not suits(estimand, truth):
            raise ValueError(f"The estimand {estimand.name} asks for a parameter that {truth.name} lacks.")
        return estimand
    if not isinstance(given, str):
        raise TypeError(f"An estimand is a name, text like 'survival(1.5)' or a function, got {given!r}.")
    name = name or given
    if given in truth.free:
        return Wanted(name, parameter=given)
    if not isinstance(truth, LifetimeModel):
        raise ValueError(f"{unknown('estimand', given, truth.free)} Any other is a function of the parameters.")
    if given in (*TITLES, "new_unit") and truth.regression is not None:
        raise ValueError(f"{given} needs units with one distribution, so it takes no covariates.")
    if given in TITLES:
        return Wanted(name, simulated=given)
    if given == "new_unit":
        if any(each.susceptible is not None for each in getattr(truth.family, "components", [truth.family])):
            raise ValueError("new_unit needs a family whose units all fail, and this one has a cure fraction.")
        return Wanted(name, quantity="quantile", at=0.5, simulated=given)
    found = re.fullmatch(r"(\w+) *(?:\((.*)\))?", given)
    if not found or found[1] not in [*QUANTITIES, "median", "incidence"]:
        raise ValueError(unknown("estimand", given, [*truth.free, *_OF_THE_CURVE]))
    try:
        return for_model(_of_the_curve(name, found[1], found[2] or "", truth), truth)
    except ValueError as error:
        raise ValueError(f"In the estimand {given!r}: {error}") from None


def _of_the_curve(name: str, kind: str, arguments: str, truth: Any) -> Wanted:
    """`arguments` are such as "1.5, given=1, load=10"."""
    if kind == "stress_strength":
        if len(units := arguments.split(">")) != 2:
            raise ValueError(
                "give the strength's covariates and the stress's, as in stress_strength(group=A > group=B)."
            )
        return Wanted(name, quantity=kind, covariates=tuple(tuple(_options(unit).items()) for unit in units))
    estimand = Wanted(name, quantity="quantile", at=0.5) if kind == "median" else Wanted(name, quantity=kind)
    if kind not in ("mean", "median"):
        first, _, arguments = arguments.partition(",")
        at, wanted = _literal(first), "a probability between 0 and 1" if kind == "quantile" else "a time above 0"
        if isinstance(at, str) or not (
            0 < at < (1 if kind == "quantile" else np.inf) or (kind, at) == ("incidence", np.inf)
        ):
            raise ValueError(f"it needs {wanted}, as in {kind}(0.5).")
        estimand = replace(estimand, at=float(at))
    options = _options(arguments)
    if kind == "incidence":
        label = incidence_for(truth.family, options.pop("cause", None)).cause
        estimand = replace(estimand, mode=modes_of(truth.family).index(str(label)))
    ages: dict[str, Any] = {key: float(options.pop(key)) for key in ("given", "up_to") if key in options}
    if (ages and kind == "hazard") or (options and truth.regression is None):
        raise ValueError("survival, quantile, median and mean take given=, and mean up_to=.")
    estimand = replace(estimand, **ages, covariates=(tuple(options.items()),) if options else ())
    if estimand.points.quantity.certain(estimand.points.at):
        raise ValueError("it is 1 for any parameters. Its time counts from new, not from the age.")
    return estimand


def _options(text: str) -> dict[str, Any]:
    pairs = [option.partition("=") for option in text.split(",") if option.strip()]
    if not all(sign for _, sign, _ in pairs) or len({key.strip() for key, *_ in pairs}) < len(pairs):
        raise ValueError(f"{text.strip()!r} must be a list of NAME=VALUE, with each name once.")
    return {key.strip(): _literal(value) for key, _, value in pairs}


def _literal(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"True": True, "False": False}.get(text.strip(), text.strip().strip("\"'"))


def for_model(estimand: Wanted, model: Any) -> Wanted:
    """With its covariates as that model's columns, or its function recorded for that model's parameters."""
    if estimand.function is not None:
        return _recorded(estimand, estimand.function, model)
    if estimand.quantity is None or (model.regression is None and not estimand.covariates):
        return estimand
    if model.regression is None or model.regression.encode is None:
        raise ValueError("it compares two levels of the covariates, and there are none.")
    if not estimand.covariates:
        raise ValueError("it needs the unit's covariates, as in median(load=10) or survival(2, load=10, lot=B).")
    for key, _ in (pair for row in estimand.covariates for pair in row):
        if not any(key in formula for formula in model.regression.formulas):
            raise ValueError(f"the formula has no covariate {key!r}.")
    return replace(
        estimand, x=tuple(tuple(model.regression.encode(dict(row))[0].tolist()) for row in estimand.covariates)
    )


def suits(estimand: Wanted, model: Any) -> bool:
    """Whether the model estimates it: a parameter that it lacks or holds fixed, it does not."""
    if estimand.mode is not None:
        return estimand.mode < len(modes_of(model.family))
    if estimand.function is None:
        return estimand.parameter is None or estimand.parameter in model.free
    return isinstance(estimand.function, Recording) and estimand.function.takes(dict.fromkeys(model.parameters, 1.0))


def _recorded(estimand: Wanted, function: Callable[..., Any], model: Any) -> Wanted:
    """It is left as it is, and does not suit the model, if it asks for a parameter that the model lacks."""
    try:
        recording = of_parameters(function, list(model.parameters), partial(grouped, vectors=model.vectors))
    except LookupError:
        return estimand
    except TypeError as error:
        raise ValueError(
            f"The estimand {estimand.name} must take a dictionary of parameters and be written with jax.numpy. "
            f"Calling it gave: {str(error).splitlines()[0]}"
        ) from error
    if shape := recording.traced.shapes.shape:
        raise ValueError(f"The estimand {estimand.name} must return one number; it returned shape {shape}.")
    return replace(estimand, function=recording)


def describe_estimand(estimand: Wanted, model: Any) -> list[Any]:
    """For a folder's definition."""
    if estimand.function is not None:
        digest = fingerprint(
            lambda u: jnp.asarray(estimand.function(model.finite(u)), u.dtype), np.zeros(len(model.free))
        )
        return [estimand.name, digest]
    options = "".join(
        f", {key} {x!r}" for key in ("given", "up_to", "mode") if (x := getattr(estimand, key)) is not None
    )
    options += "".join(f", for {dict(row)}" for row in estimand.covariates)
    return [
        estimand.name,
        estimand.simulated or estimand.parameter or f"{estimand.quantity} at {estimand.at!r}{options}",
    ]
