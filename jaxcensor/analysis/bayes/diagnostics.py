"""A posterior's diagnostics, for its result and its warnings."""

from __future__ import annotations

from typing import Any

from jaxcensor.analysis.bayes.runner import Runner

_CHECKS = {
    "ess": "effective size {:,.0f}",
    "pareto_k": "Pareto k {:.2f}",
    "rounds": "rounds {}",
    "r_hat": "R-hat {:.3f}",
    "divergences": "divergences {}",
    "error": "relative error of the total {:.0e}",
    "correction": "largest correction {:.2f} standard errors",
}


def checks(runner: Runner) -> dict[str, Any]:
    """The diagnostics that are one number a sample."""
    return {name: runner.state.diagnostics[name] for name in _CHECKS if name in runner.state.diagnostics}


def describe_checks(runner: Runner) -> str:
    """One sample's diagnostics, in a line."""
    plan = runner.plan
    size = [f"{plan.draws:,} {'draws' if plan.random else 'nodes'}"] if plan.draws else []
    chains = [f"{plan.chains} chains"] if plan.chains > 1 else []
    return ", ".join([*size, *chains, *(_CHECKS[name].format(value) for name, value in checks(runner).items())])
