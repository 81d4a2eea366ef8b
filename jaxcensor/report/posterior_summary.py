"""A posterior as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.bayes import priors
from jaxcensor.analysis.bayes.cross_check import CrossCheck
from jaxcensor.analysis.bayes.diagnostics import describe_checks
from jaxcensor.analysis.bayes.runner import Runner
from jaxcensor.estimators.bayes.losses import Loss, SquaredError
from jaxcensor.status import Status, tally


def heading(runner: Runner, method: str) -> list[str]:
    """The data, the model and the priors."""
    described = priors.describe(runner.model, runner.prior)
    name, *parts = runner.model.describe(runner.sample)
    lines = [runner.sample.describe(), f"{name}, {method}", *parts]
    if runner.prior.joint is not None or runner.prior.jeffreys is not None:
        return [*lines, f"Prior: {next(iter(described.values()))}"]
    return [*lines, "Prior: " + "; ".join(f"{name} ~ {words}" for name, words in described.items())]


def summary(runner: Runner, level: float, losses: Sequence[Loss], kind: str) -> text.Summary:
    return sheet(runner, level, losses, kind).summary()


def sheet(runner: Runner, level: float, losses: Sequence[Loss], kind: str) -> text.Sheet:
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
    table, notes = _averages(runner, columns) if batched else _estimates(runner, columns, first.error)
    return text.Sheet(heading(runner, f"method {plan.method}"), [table], notes)


def _estimates(runner: Runner, columns: dict[str, Any], error: Any) -> tuple[Any, list[str]]:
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
    return (["parameter", *columns, *extra], rows), [*filter(None, [describe_checks(runner)]), *notes]


def _averages(runner: Runner, columns: dict[str, Any]) -> tuple[Any, list[str]]:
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
    return (header, rows), [f"{sound:,} of {len(runner.sample):,} posteriors are sound", *notes]


def cross_check(result: CrossCheck) -> text.Summary:
    """Two samplers side by side."""
    header = ["parameter", "statistic", "importance", "nuts", "MC error", "z", ""]
    rows = [
        (*row[:4], float(f"{row.error:.2g}"), round(row.z, 1), "" if row.status == "ok" else row.status)
        for row in result.rows
    ]
    lines = heading(result.importance._runner, f"importance beside nuts, {100 * result.level:g}% HPD intervals")
    checks = [f"{side.method}: {describe_checks(side._runner)}" for side in (result.importance, result.nuts)]
    return text.Summary("\n".join([*lines, "", text.table(header, rows), "", *checks, result.verdict]))
