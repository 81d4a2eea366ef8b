"""Lifetime distributions from censored data.

Names load on first use, so importing the package does not import JAX.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

# It notes the time of this import.
from jaxcensor import origin as _origin  # noqa: F401
from jaxcensor.collector import paused as _paused
from jaxcensor.errors import ApproximationWarning as ApproximationWarning
from jaxcensor.errors import DataError as DataError
from jaxcensor.errors import EstimationError as EstimationError

if TYPE_CHECKING:
    from jaxcensor import designs as designs
    from jaxcensor.analysis.bayes.cross_check import cross_check as cross_check
    from jaxcensor.analysis.bayes.posterior import posterior as posterior
    from jaxcensor.analysis.bayes.prior_terms import gamma_prior as gamma_prior
    from jaxcensor.analysis.bayes.result import Posterior as Posterior
    from jaxcensor.analysis.check_family import check_family as check_family
    from jaxcensor.analysis.check_model import check_model as check_model
    from jaxcensor.analysis.classical.compare import compare as compare
    from jaxcensor.analysis.classical.fit import fit as fit
    from jaxcensor.analysis.classical.likelihood_ratio import likelihood_ratio as likelihood_ratio
    from jaxcensor.analysis.classical.result import Fit as Fit
    from jaxcensor.analysis.classical.traceable import loglik as loglik
    from jaxcensor.analysis.classical.traceable import mle as mle
    from jaxcensor.analysis.distribution import distribution as distribution
    from jaxcensor.analysis.nonparametric.curves import kaplan_meier as kaplan_meier
    from jaxcensor.analysis.nonparametric.curves import turnbull as turnbull
    from jaxcensor.analysis.planning.information import information as information
    from jaxcensor.analysis.planning.optimal import optimal_design as optimal_design
    from jaxcensor.analysis.simulate import simulate as simulate
    from jaxcensor.data import datasets as datasets
    from jaxcensor.data.read import read as read
    from jaxcensor.data.sample import Sample as Sample
    from jaxcensor.engine.settings import using as using
    from jaxcensor.estimators.bayes.losses import GeneralEntropy as GeneralEntropy
    from jaxcensor.estimators.bayes.losses import Linex as Linex
    from jaxcensor.families import competing as competing
    from jaxcensor.families import cure as cure
    from jaxcensor.families import mixture as mixture
    from jaxcensor.families.family import Family as Family
    from jaxcensor.families.family import family as family
    from jaxcensor.families.splines import spline as spline
    from jaxcensor.likelihood.constraints import between as between
    from jaxcensor.likelihood.constraints import positive as positive
    from jaxcensor.likelihood.constraints import real as real
    from jaxcensor.likelihood.constraints import threshold as threshold
    from jaxcensor.likelihood.constraints import unit_interval as unit_interval
    from jaxcensor.study.definition.estimators import Bayes as Bayes
    from jaxcensor.study.definition.estimators import Classical as Classical
    from jaxcensor.study.definition.study import Study as Study
    from jaxcensor.study.result import open_results as open_results
    from jaxcensor.user.data import Batch as Batch
    from jaxcensor.user.definition import model as model
    from jaxcensor.user.definition import vector as vector

__version__ = "0.3.0"

# Public name -> the module that defines it, or that it is.
_HOMES = {
    "fit": "analysis.classical.fit",
    "Fit": "analysis.classical.result",
    "likelihood_ratio": "analysis.classical.likelihood_ratio",
    "loglik": "analysis.classical.traceable",
    "mle": "analysis.classical.traceable",
    "family": "families.family",
    "Family": "families.family",
    "model": "user.definition",
    "vector": "user.definition",
    "Batch": "user.data",
    "distribution": "analysis.distribution",
    "check_family": "analysis.check_family",
    "check_model": "analysis.check_model",
    "compare": "analysis.classical.compare",
    "cure": "families",
    "mixture": "families",
    "competing": "families",
    "spline": "families.splines",
    "positive": "likelihood.constraints",
    "between": "likelihood.constraints",
    "threshold": "likelihood.constraints",
    "real": "likelihood.constraints",
    "unit_interval": "likelihood.constraints",
    "using": "engine.settings",
    "designs": "designs",
    "Study": "study.definition.study",
    "open_results": "study.result",
    "Bayes": "study.definition.estimators",
    "Classical": "study.definition.estimators",
    "information": "analysis.planning.information",
    "optimal_design": "analysis.planning.optimal",
    "simulate": "analysis.simulate",
    "Sample": "data.sample",
    "datasets": "data.datasets",
    "read": "data.read",
    "kaplan_meier": "analysis.nonparametric.curves",
    "turnbull": "analysis.nonparametric.curves",
    "posterior": "analysis.bayes.posterior",
    "Posterior": "analysis.bayes.result",
    "cross_check": "analysis.bayes.cross_check",
    "gamma_prior": "analysis.bayes.prior_terms",
    "Linex": "estimators.bayes.losses",
    "GeneralEntropy": "estimators.bayes.losses",
}

__all__ = ["ApproximationWarning", "DataError", "EstimationError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxcensor' has no attribute {name!r}")
    with _paused():
        module = import_module(f"jaxcensor.{_HOMES[name]}")
    value = globals()[name] = getattr(module, name, module)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
