"""`jc.check_family`: is this function a lifetime distribution that the estimators can work with?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np

from jaxcensor import text
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.families.probing import Probe, probe_formula
from jaxcensor.numerics import xla
from jaxcensor.numerics.xla import own_settings

# Log times: close together around 1, and out to where t itself would overflow.
_GRID = np.sinh(np.linspace(-7.2, 7.2, 361))
_STEP = 1e-6


@dataclass(frozen=True, repr=False)
class FamilyCheck:
    """True if there are no `problems`. `notes` are things to know that are not faults."""

    family: Family
    problems: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        verdict = "no problem found" if self.ok else f"{len(self.problems)} problem{'s' * (len(self.problems) > 1)}"
        lines = [*(f"  - {problem}" for problem in self.problems), *(f"  note: {note}" for note in self.notes)]
        return "\n".join([f"{self.family!r}: {verdict}", *lines])

    def _repr_html_(self) -> str:
        return text.Summary(repr(self))._repr_html_()


def check_family(family: str | Family, params: Mapping[str, float] | None = None) -> FamilyCheck:
    """Evaluate a family over all times, at `params` or at several values near 1, and say what is wrong with it."""
    family = resolve(family)
    size = len(family.names)
    if params is None:
        u = np.random.default_rng(1).uniform(-1.2, 1.2, (8, size))
    else:
        family.require(params)
        u = np.array([[c.unconstrained(c.checked(name, params[name])) for name, c in family.parameters.items()]])
    line = np.cos(np.arange(size + 1.0))
    x = np.concatenate([np.tile(_GRID[:, None], (len(u), 1, 1)), np.tile(u[:, None], (1, len(_GRID), 1))], axis=-1)
    try:
        with own_settings():
            run = xla.once(jnp.vectorize(partial(probe_formula, family, line), signature="(p)->(),(),(p),(k),(),()"), x)
            here, before, after = (Probe(*map(np.asarray, run(x + k * _STEP * line))) for k in (0, -1, 1))
    except Exception as error:
        # Whatever the user's function raises is a finding.
        reason = str(error).partition("\n")[0]
        hint = " JAX lacks a derivative that the estimators need." if isinstance(error, NotImplementedError) else ""
        return FamilyCheck(family, (f"It cannot be evaluated ({type(error).__name__}). {reason}{hint}",))
    with np.errstate(all="ignore"):
        findings = _Findings(family, u, here, (after.level - before.level) / (2 * _STEP))
        problems = tuple(findings.of_curve()) or (*findings.of_derivatives(), *findings.of_pieces())
        return FamilyCheck(family, problems, () if problems else tuple(findings.notes()))


class _Findings:
    def __init__(self, family: Family, u: np.ndarray, probe: Probe, difference: np.ndarray) -> None:
        self.family, self.u, self.probe, self.difference = family, u, probe, difference
        h = probe.cumhaz
        # Overflow beyond the point where a tail is spent does no harm.
        ended = np.maximum.accumulate(h > 30, axis=1)
        unborn = np.maximum.accumulate((abs(h) < 1e-12)[:, ::-1], axis=1)[:, ::-1] & (_GRID < 0)
        self.reached = ~ended & ~unborn & (abs(_GRID) < 100)
        self.body = self.reached & (h > 1e-6)
        self.rising = self.body & (probe.slopes[..., 0] > 1e-4)

    def where(self, wrong: np.ndarray) -> tuple[str, tuple[int, int]]:
        """The place of the fault whose time is nearest to 1."""
        i, j = np.unravel_index(np.where(wrong, abs(_GRID), np.inf).argmin(), wrong.shape)
        return f"t = {np.exp(_GRID[j]):.3g} with {self.values(int(i))}", (int(i), int(j))

    def values(self, i: int) -> str:
        pairs = zip(self.family.parameters.items(), self.u[i], strict=True)
        return ", ".join(f"{name} = {c.natural(u):.3g}" for (name, c), u in pairs)

    def of_curve(self) -> Iterator[str]:
        h = self.probe.cumhaz
        returns = "The function must return log S(t), unless returns= names what it does return."
        if (wrong := np.isnan(h) & self.reached).any():
            yield f"S(t) is NaN at {self.where(wrong)[0]}. Check each parameter's range, and any logarithm or root."
        if (wrong := h < -1e-9).any():
            place, index = self.where(wrong)
            yield f"S(t) is above 1: log S is {-h[index]:.3g} at {place}. {returns}"
        known = ~np.isnan(h)
        first = np.take_along_axis(h, known.argmax(axis=1)[:, None], 1)[:, 0]
        later = np.take_along_axis(h, known.argmax(axis=1)[:, None].clip(max=len(_GRID) - 21) + 20, 1)[:, 0]
        if (wrong := (abs(first) > 1e-6) & (abs(first) >= 0.9 * abs(later))).any():
            i = int(wrong.argmax())
            yield f"S(0) is not 1: it tends to {np.exp(-first[i]):.3g} with {self.values(i)}. {returns}"
        falls = np.diff(h, axis=1, prepend=-np.inf) < -1e-9 * (1 + abs(h))
        if (wrong := falls & (h < 30) & (abs(_GRID) < 100)).any():
            yield f"S(t) is not monotone: it rises at {self.where(wrong)[0]}, so the density is negative there."
        if (wrong := np.fmax.reduce(abs(h), axis=1) == 0).any():
            yield f"S(t) is 1 at every time with {self.values(int(wrong.argmax()))}, so no unit ever fails."

    def of_derivatives(self) -> Iterator[str]:
        probe, names = self.probe, ["t", *self.family.names]
        advice = "Each branch of a jnp.where must be finite with its derivatives, even where it is not chosen."
        if (wrong := self.body & ~np.isfinite(probe.slopes).all(-1)).any():
            place, index = self.where(wrong)
            which = ", ".join(np.compress(~np.isfinite(probe.slopes[index]), names))
            yield f"The derivative in {which} is NaN or infinite at {place}. {advice}"
        elif (wrong := self.body & ~np.isfinite(probe.along).all(-1)).any():
            yield f"A second or third derivative is NaN or infinite at {self.where(wrong)[0]}. {advice}"
        # A kink spoils the difference at one time alone.
        elif (
            wrong := self.body & (abs(probe.along[..., 0] - self.difference) > 1e-3 * (1 + abs(self.difference)))
        ).sum(axis=1).max() > 2:
            yield f"JAX's derivative is not the slope of the curve at {self.where(wrong)[0]}. Remove any stop_gradient."
        elif self.body.any() and not (probe.slopes[self.body][:, 0] > 0).any():
            yield "The density is 0 everywhere: the curve must fall smoothly, not in steps."
        else:
            yield from self._of_identity()

    def _of_identity(self) -> Iterator[str]:
        """Parameters whose effects can cancel at every probed value."""
        idle = np.ones(len(self.family.names), bool)
        for slopes, body in zip(self.probe.slopes, self.body, strict=True):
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
        for name, error in (("log_density", self.probe.density_error), ("quantile", self.probe.quantile_error)):
            if (wrong := self.rising & ~(abs(error) < 1e-6)).any():
                yield f"The {name} piece disagrees with the curve at {self.where(wrong)[0]}. Mend it, or leave it out."

    def notes(self) -> Iterator[str]:
        h = self.probe.cumhaz
        if (flat := (h[:, -1] < 30) & (h[:, -1] - h[:, -20] < 1e-9)).any():
            i = int(flat.argmax())
            yield f"A share {np.exp(-h[i, -1]):.3g} never fails with {self.values(i)}."
        starts = (h[:, :-1] == 0) & (h[:, 1:] > 1e-3) & (self.probe.level[:, :-1] == -np.inf)
        if starts.any() or ((h[:, :-1] < 10) & (self.probe.level[:, 1:] == np.inf)).any():
            yield "Its range of times has an end. If that end depends on a parameter, standard errors may not hold."
