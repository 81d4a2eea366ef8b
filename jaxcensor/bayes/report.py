"""A posterior as text, and as ArviZ data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor import text
from jaxcensor.bayes import joint
from jaxcensor.bayes.losses import Loss, SquaredError
from jaxcensor.bayes.runner import Runner
from jaxcensor.classical.result import describe_model
from jaxcensor.status import Status, tally

_CHECKS = {
    "ess": "effective size {:,.0f}",
    "pareto_k": "Pareto k {:.2f}",
    "rounds": "rounds {}",
    "r_hat": "R-hat {:.3f}",
    "divergences": "divergences {}",
    "error": "relative error of the total {:.0e}",
    "correction": "largest correction {:.2f} standard errors",
}
_RESAMPLED = 4000


def checks(runner: Runner) -> dict[str, Any]:
    """The diagnostics that are one number a sample."""
    return {name: runner.state.diagnostics[name] for name in _CHECKS if name in runner.state.diagnostics}


def heading(runner: Runner, method: str) -> list[str]:
    """The data, the model and the priors."""
    priors = joint.describe(runner.model, runner.prior)
    lines = [runner.sample.describe(), f"{describe_model(runner.model)}, {method}"]
    if runner.prior.joint is not None:
        return [*lines, f"Prior: {next(iter(priors.values()))}"]
    return [*lines, "Prior: " + "; ".join(f"{name} ~ {words}" for name, words in priors.items())]


def describe_checks(runner: Runner) -> str:
    """One sample's diagnostics, in a line."""
    plan = runner.plan
    size = [f"{plan.draws:,} {'draws' if plan.random else 'nodes'}"] if plan.draws else []
    chains = [f"{plan.chains} chains"] if plan.chains > 1 else []
    return ", ".join([*size, *chains, *(_CHECKS[name].format(value) for name, value in checks(runner).items())])


def summary(runner: Runner, level: float, losses: Sequence[Loss], kind: str) -> text.Summary:
    """A number in doubt is marked and explained; in a batch it is left out and counted."""
    plan, batched = runner.plan, runner.sample.batched
    with_ends = plan.has_intervals and not batched
    first = runner.about_parameters(SquaredError(), level if with_ends else None)
    columns = {"mean": (first.estimate, first.status), "sd": (first.sd, first.sd_status)}
    for loss in losses:
        if not isinstance(loss, SquaredError):
            answer = runner.about_parameters(loss, None)
            columns[str(loss)] = (answer.estimate, answer.status)
    if with_ends:
        ends = getattr(first, kind)
        columns[f"{100 * level:g}% {'HPD low' if kind == 'hpd' else 'low'}"] = (ends[:, 0], first.interval_status)
        columns["high"] = (ends[:, 1], first.interval_status)
    body = _averages(runner, columns) if batched else _estimates(runner, columns, first.error)
    return text.Summary("\n".join([*heading(runner, f"method {plan.method}"), "", *body]).rstrip())


def _estimates(runner: Runner, columns: dict[str, Any], error: Any) -> list[str]:
    model, faults = runner.model, []

    def cell(value: Any, status: Any) -> Any:
        if status == Status.OK:
            return value
        if Status(status) not in faults:
            faults.append(Status(status))
        return f"[{faults.index(Status(status)) + 1}] {text.number(value)}"

    extra = ["MC error" if runner.plan.random else "error"] if runner.plan.draws else []
    rows: list[list[Any]] = []
    for name in model.parameters:
        if name in model.fixed:
            rows.append([name, model.fixed[name], "fixed", *[""] * (len(columns) + len(extra) - 2)])
        else:
            i = list(model.free).index(name)
            cells = [cell(values[i], status[i]) for values, status in columns.values()]
            rows.append([name, *cells, *(float(f"{error[i]:.2g}") for _ in extra)])
    notes = [f"[{i + 1}] Not to be trusted ({fault.label}). {fault.message}" for i, fault in enumerate(faults)]
    return [text.table(["parameter", *columns, *extra], rows), "", *filter(None, [describe_checks(runner)]), *notes]


def _averages(runner: Runner, columns: dict[str, Any]) -> list[str]:
    rows, notes = [], []
    for i, name in enumerate(runner.model.free):
        row: list[Any] = [name]
        for column, (values, status) in columns.items():
            ok = status[:, i] == Status.OK
            row.append(values[ok, i].mean() if ok.any() else np.nan)
            if not ok.all():
                counts = ", ".join(f"{n:,} {label}" for label, n in tally(status[:, i]).items())
                notes.append(f"Not in the {column} of {name}: {counts}")
        rows.append(row)
    header = ["parameter", *(f"average {column}" for column in columns)]
    sound = int((runner.state.status == Status.OK).sum())
    return [text.table(header, rows), "", f"{sound:,} of {len(runner.sample):,} posteriors are sound", *notes]


def to_arviz(runner: Runner, seed: int) -> Any:
    """ArviZ knows no weights, so weighted points are resampled, systematically, and shuffled."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("Exporting draws needs ArviZ. Install the package with its arviz extra.") from error
    plan, cloud = runner.plan, runner.state.body
    groups: dict[str, Any] = {}
    if plan.method == "nuts":
        u = cloud.u.reshape(plan.chains, -1, cloud.u.shape[1])
        groups["sample_stats"] = {"diverging": runner.state.diagnostics["diverging"]}
    else:
        random, count = np.random.default_rng(seed), plan.draws if plan.random else _RESAMPLED
        upto = np.cumsum(np.exp(cloud.log_weight))
        chosen = np.searchsorted(upto / upto[-1], (np.arange(count) + random.uniform()) / count)
        u = cloud.u[random.permutation(chosen)][None]
    values = runner.model.natural(u)
    groups["posterior"] = {name: values[name] for name in runner.model.free}
    return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
