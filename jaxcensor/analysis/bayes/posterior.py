"""`jc.posterior`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jaxcensor.analysis.bayes.answers import warn
from jaxcensor.analysis.bayes.diagnostics import describe_checks
from jaxcensor.analysis.bayes.plans import plan_for
from jaxcensor.analysis.bayes.priors import prior_for
from jaxcensor.analysis.bayes.result import Posterior
from jaxcensor.analysis.bayes.runner import Runner
from jaxcensor.analysis.models.specify import specify
from jaxcensor.arguments import whole
from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.errors import EstimationError
from jaxcensor.families.family import Family
from jaxcensor.status import Status, raise_unless_ok


def posterior(
    sample: Sample,
    family: str | Family = "weibull",
    prior: Any = None,
    method: str = "importance",
    draws: int = 4000,
    seed: int = 0,
    *,
    formula: str | None = None,
    fixed: Mapping[str, float] | None = None,
    effect: str = "aft",
    chains: int = 4,
) -> Posterior:
    """The posterior of a family's parameters, given one sample or each sample of a batch.

    `prior` maps parameters to `jc.gamma_prior`s, NumPyro distributions or text like "lognormal(0, 1)"; one left
    out gets a vague default. Or it is a function of a dictionary of parameters that gives their log density.
    `method` is "importance", "quadrature", "nuts", "tierney_kadane", "lindley" or "lindley_diagonal".
    "nuts" shares its `draws` among `chains`. `formula`, `fixed` and `effect` are as in `jc.fit`.
    One sample without a posterior raises `EstimationError`; in a batch it gets NaN and a `status`.
    """
    model = specify(family, require_sample(sample), formula, fixed, effect)
    plan = plan_for(model, method, draws, chains)
    if sample.batched and plan.record.has_chains:
        raise ValueError("nuts takes one sample, such as batch[0]. For a batch use importance or quadrature.")
    runner = Runner(sample, model, prior_for(model, prior), plan, whole("seed", seed, 0))
    if not sample.batched:
        _announce(runner)
    return Posterior(runner)


def _announce(runner: Runner) -> None:
    status, method = Status(int(runner.state.status)), runner.plan.method
    if Status.OK < status < Status.IMPROPER:
        raise EstimationError(
            f"{method} expands about the maximum likelihood estimate, and this sample has none ({status.label}). "
            "With a proper prior, importance, quadrature and nuts need no MLE.",
            status=status.label,
        )
    if status in (Status.IMPROPER, Status.NO_MODE):
        raise_unless_ok(status)
    if status != Status.OK:
        checks = "; ".join(filter(None, [status.label, describe_checks(runner)]))
        warn(f"The posterior by {method} is not to be trusted ({checks}). {status.message}")
