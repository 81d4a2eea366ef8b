"""`jc.check_family`: is this function a lifetime distribution that the estimators can work with?"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import jax
import numpy as np

from jaxcensor import text
from jaxcensor.families import looked_up
from jaxcensor.families.definition import WHOLE
from jaxcensor.families.family import Family
from jaxcensor.families.probing import Probe
from jaxcensor.families.reading import Reading
from jaxcensor.families.splines import Spline
from jaxcensor.numerics.xla import own_settings


class Check(ABC):
    """True if there are no `problems`. `notes` are things to know that are not faults."""

    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    @abstractmethod
    def subject(self) -> object:
        """What was checked."""

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        verdict = "no problem found" if self.ok else f"{len(self.problems)} problem{'s' * (len(self.problems) > 1)}"
        lines = [*(f"  - {problem}" for problem in self.problems), *(f"  note: {note}" for note in self.notes)]
        return "\n".join([f"{self.subject!r}: {verdict}", *lines])

    def _repr_html_(self) -> str:
        return text.Summary(repr(self))._repr_html_()


@dataclass(frozen=True, repr=False)
class FamilyCheck(Check):
    family: Family
    problems: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def subject(self) -> Family:
        return self.family


def check_family(family: str | Family, params: Mapping[str, float] | None = None) -> FamilyCheck:
    """Evaluate a family over all times, at `params` or at several values near 1, and say what is wrong with it."""
    family = looked_up(family)
    size = len(family.names)
    if params is None:
        u = np.random.default_rng(1).uniform(-1.2, 1.2, (8, size))
        if isinstance(family, Spline):
            # Most coefficients give a curve that rises somewhere.
            u[:, 1], u[:, 2:] = np.exp(u[:, 1]), 0
    else:
        family.require(params)
        u = np.array([[c.unconstrained(family.checked(name, params[name])) for name, c in family.parameters.items()]])
    try:
        with np.errstate(all="ignore"):
            family = family.now()
            graphs = family.graphs
            findings = _Findings(Probe(family, graphs.curves, graphs.support, u))
            problems = (*_undeclared(family, u), *findings.of_curve())
            problems = problems or (*findings.of_derivatives(), *findings.of_pieces())
            return FamilyCheck(family, problems, () if problems else tuple(findings.notes()))
    except Exception as error:
        # Whatever the user's function raises is a finding.
        reason = str(error).partition("\n")[0]
        hint = " JAX lacks a derivative that the estimators need." if isinstance(error, NotImplementedError) else ""
        return FamilyCheck(family, (f"It cannot be evaluated ({type(error).__name__}). {reason}{hint}",))


def _undeclared(family: Family, u: np.ndarray) -> Iterator[str]:
    """The formula is no distribution before a start that its author did not declare."""
    graphs = family.graphs
    if family.susceptible is None and (start := graphs.support[0]) != graphs.declared[0]:
        findings = _Findings(Probe(family, Reading(family, graphs.declared).curves(), graphs.declared, u))
        advice = f"{start}=jc.threshold" if isinstance(start, str) else f"support=({start:g}, math.inf)"
        for fault in islice(findings.of_curve(), 1):
            yield f"{fault.partition('. ')[0].rstrip('.')}. If the times begin at {start}, declare {advice}."


class _Findings:
    def __init__(self, probe: Probe) -> None:
        self.family, self.probe, h = probe.family, probe, probe.cumhaz
        # Overflow beyond the point where a tail is spent does no harm.
        ended = np.maximum.accumulate(h > 30, axis=1)
        unborn = np.maximum.accumulate((abs(h) < 1e-12)[:, ::-1], axis=1)[:, ::-1] & (probe.x < 0)
        self.reached = ~ended & ~unborn & (abs(probe.x) < 100)
        # Near an end of the support a step in the time is no longer small.
        spaced = abs(np.gradient(probe.y, axis=1)) > 1e-4
        self.body = self.reached & (h > 1e-6) & (h < 15) & spaced

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.probe.slopes()

    def where(self, wrong: np.ndarray) -> tuple[str, tuple[int, int]]:
        """The place of the fault that is nearest to the middle of the times."""
        i, j = np.unravel_index(np.where(wrong, abs(self.probe.x), np.inf).argmin(), wrong.shape)
        return f"t = {np.exp(self.probe.y[i, j]):.3g} with {self.values(int(i))}", (int(i), int(j))

    def values(self, i: int) -> str:
        pairs = zip(self.family.parameters.items(), self.probe.u[i], strict=True)
        return ", ".join(f"{name} = {c.natural(u):.3g}" for (name, c), u in pairs)

    def of_curve(self) -> Iterator[str]:
        h, (start, end) = self.probe.cumhaz, self.probe.support
        returns = "The function must return log S(t), unless returns= names what it does return."
        if (wrong := np.isnan(h) & self.reached).any():
            yield f"S(t) is NaN at {self.where(wrong)[0]}. Check each parameter's range, and any logarithm or root."
        if (wrong := h < -1e-9).any():
            place, index = self.where(wrong)
            yield f"S(t) is above 1: log S is {-h[index]:.3g} at {place}. {returns}"
        known = (~np.isnan(h)).argmax(axis=1)[:, None]
        first, later = (np.take_along_axis(h, (known + k).clip(max=h.shape[1] - 1), 1)[:, 0] for k in (0, 20))
        if (wrong := (abs(first) > 1e-6) & (abs(first) >= 0.9 * abs(later))).any():
            i, at = int(wrong.argmax()), start if isinstance(start, str) else f"{start:g}"
            yield f"S({at}) is not 1: it tends to {np.exp(-first[i]):.3g} with {self.values(i)}. {returns}"
        falls = np.diff(h, axis=1, prepend=-np.inf) < -1e-9 * (1 + abs(h))
        if (wrong := falls & (h < 30) & self.reached).any():
            yield f"S(t) is not monotone: it rises at {self.where(wrong)[0]}, so the density is negative there."
        if (wrong := np.fmax.reduce(abs(h), axis=1) == 0).any():
            yield f"S(t) is 1 at every time with {self.values(int(wrong.argmax()))}, so no unit ever fails."
        elif end != np.inf and self.family.susceptible is None and (wrong := self._level_at_last()).any():
            i = int(wrong.argmax())
            yield f"S(t) is still {np.exp(-h[i, -1]):.3g} at the end of the support, with {self.values(i)}."

    def _level_at_last(self) -> np.ndarray:
        h = self.probe.cumhaz
        return (h[:, -1] < 15) & (h[:, -1] - h[:, -20] < (1e-9 if self.probe.support[1] == np.inf else 1e-4))

    def of_derivatives(self) -> Iterator[str]:
        probe, names, slopes = self.probe, ["t", *self.family.names], self.slopes
        advice = "Look there for a root, power or logarithm of 0, or a division by 0."
        rising = self.body & (slopes[..., 0] > 1e-4)
        if (wrong := self.body & ~np.isfinite(slopes).all(-1)).any():
            place, index = self.where(wrong)
            which = ", ".join(np.compress(~np.isfinite(slopes[index]), names))
            yield f"The derivative in {which} is NaN or infinite at {place}. {advice}"
        elif (wrong := rising & ~np.isfinite(probe.log_pdf)).any():
            yield f"The density is 0 or NaN at {self.where(wrong)[0]}, where S(t) falls. Give a log_density piece."
        elif (wrong := rising & ~np.isfinite(probe.higher()).all(-1)).any():
            yield f"A second or third derivative is NaN or infinite at {self.where(wrong)[0]}. {advice}"
        elif (cause := self._overriding()) and (wrong := self._off_the_slope()).sum(axis=1).max() > 2:
            yield f"JAX's derivative is not the slope of the curve at {self.where(wrong)[0]}. {cause}"
        elif self.body.any() and not (slopes[self.body][:, 0] > 0).any():
            yield "The density is 0 everywhere: the curve must fall smoothly, not in steps."
        else:
            yield from self._of_identity()

    def _overriding(self) -> str | None:
        """The advice, if the formula has something that can make a derivative wrong."""
        with own_settings():
            steps = str(jax.make_jaxpr(self.family.function)(1.0, **dict.fromkeys(self.family.names, 0.5)))
        if "stop_gradient" in steps:
            return "Remove the stop_gradient."
        return "Mend the custom derivative." if "custom_jvp" in steps or "custom_vjp" in steps else None

    def _off_the_slope(self) -> np.ndarray:
        """A kink spoils the difference at one time alone."""
        differences = self.probe.differences()
        return self.body & (abs(self.slopes - differences) > 1e-3 * (1 + abs(differences))).any(-1)

    def _of_identity(self) -> Iterator[str]:
        """Parameters whose effects can cancel at every probed value."""
        idle = np.ones(len(self.family.names), bool)
        for slopes, body in zip(self.slopes, self.body, strict=True):
            if body.sum() > 2 * len(idle):
                _, values, right = np.linalg.svd(slopes[body, 1:], full_matrices=False)
                idle &= (abs(right[values <= 1e-11 * values[0]]) > 1e-6).any(axis=0)
        if idle.any() and self.body.sum(axis=1).max() > 2 * len(idle):
            names = ", ".join(np.compress(idle, self.family.names))
            fault = (
                "has no effect on the curve" if idle.sum() == 1 else "can change together and leave the curve as it is"
            )
            yield f"No data can identify every parameter: {names} {fault}. Remove one, or fix it in each fit."

    def of_pieces(self) -> Iterator[str]:
        for name, error in self.probe.piece_errors().items():
            if (wrong := self.body & (self.slopes[..., 0] > 1e-4) & ~(abs(error) < 1e-6)).any():
                yield f"The {name} piece disagrees with the curve at {self.where(wrong)[0]}. Mend it, or leave it out."

    def notes(self) -> Iterator[str]:
        h, support = self.probe.cumhaz, self.probe.support
        if (flat := self._level_at_last()).any():
            i = int(flat.argmax())
            yield f"A share {np.exp(-h[i, -1]):.3g} never fails with {self.values(i)}."
        if support != WHOLE:
            ends = " to ".join(end if isinstance(end, str) else f"{end:g}" for end in support)
            moving = any(isinstance(end, str) for end in support)
            yield f"Its times run from {ends}." + " Standard errors may not hold for an end that is estimated." * moving
        elif (lost := (h[:, :-1] < 40) & (h[:, :-1] > 25) & ~(h[:, 1:] < np.inf)).any():
            place = self.where(np.pad(lost, ((0, 0), (1, 0))))[0]
            yield f"S(t) rounds to 0 from {place}. For data that far out, write S(t) without subtracting from 1."
