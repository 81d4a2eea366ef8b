"""The summary of a posterior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxcensor import text
from jaxcensor.analysis.bayes import priors
from jaxcensor.analysis.bayes.diagnostics import describe_checks
from jaxcensor.analysis.bayes.runner import Runner
from jaxcensor.estimators.bayes.losses import Loss, SquaredError
from jaxcensor.status import Status, tally

_Columns = dict[str, tuple[Array, Array]]
"""Each one's values and statuses."""


def heading(runner: Runner, method: str) -> list[str]:
    """The data, the model and the priors."""
    described = priors.describe(runner.model, runner.prior)
    name, *parts = runner.model.describe(runner.sample)
    lines = [runner.sample.describe(), f"{name}, {method}", *parts]
    if runner.prior.joint is not None or runner.prior.jeffreys is not None:
        return [*lines, f"Prior: {next(iter(described.values()))}"]
    return [*lines, "Prior: " + "; ".join(f"{name} ~ {words}" for name, words in described.items())]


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


def _estimates(runner: Runner, columns: _Columns, error: Array) -> tuple[text.Tabular, list[str]]:
    model, faults = runner.model, []

    def cell(value: Array, status: Array) -> object:
        if status == Status.OK:
            return value
        if Status(int(status)) not in faults:
            faults.append(Status(int(status)))
        return f"[{faults.index(Status(int(status))) + 1}] {text.number(value)}"

    extra = ["MC error" if runner.plan.random else "error"] if runner.plan.draws else []
    rows: list[list[object]] = []
    for name in model.parameters:
        if name in model.fixed:
            rows.append([name, model.fixed[name], "fixed", *[""] * (len(columns) + len(extra) - 2)])
        else:
            i = list(model.free).index(name)
            cells = [cell(values[i], status[i]) for values, status in columns.values()]
            rows.append([name, *cells, *(float(f"{error[i]:.2g}") for _ in extra)])
    notes = [f"[{i + 1}] Not to be trusted ({fault.label}). {fault.message}" for i, fault in enumerate(faults)]
    return (["parameter", *columns, *extra], rows), [*filter(None, [describe_checks(runner)]), *notes]


def _averages(runner: Runner, columns: _Columns) -> tuple[text.Tabular, list[str]]:
    rows, notes = [], []
    for i, name in enumerate(runner.model.free):
        row: list[object] = [name]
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
