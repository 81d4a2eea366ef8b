"""Lifetime distributions from censored data.

Names load on first use, so importing the package does not import JAX.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxcensor.errors import ApproximationWarning as ApproximationWarning
from jaxcensor.errors import DataError as DataError
from jaxcensor.errors import EstimationError as EstimationError

if TYPE_CHECKING:
    from jaxcensor.bayes.crosscheck import cross_check as cross_check
    from jaxcensor.bayes.fitting import posterior as posterior
    from jaxcensor.bayes.losses import GeneralEntropy as GeneralEntropy
    from jaxcensor.bayes.losses import Linex as Linex
    from jaxcensor.bayes.priors import gamma_prior as gamma_prior
    from jaxcensor.bayes.result import Posterior as Posterior
    from jaxcensor.classical.comparison import compare as compare
    from jaxcensor.classical.fitting import fit as fit
    from jaxcensor.classical.nonparametric import kaplan_meier as kaplan_meier
    from jaxcensor.classical.nonparametric import turnbull as turnbull
    from jaxcensor.classical.ratio import likelihood_ratio as likelihood_ratio
    from jaxcensor.classical.result import Fit as Fit
    from jaxcensor.classical.traceable import loglik as loglik
    from jaxcensor.classical.traceable import mle as mle
    from jaxcensor.data import datasets as datasets
    from jaxcensor.data.read import read as read
    from jaxcensor.data.sample import Sample as Sample
    from jaxcensor.engine.settings import using as using
    from jaxcensor.families import cure as cure
    from jaxcensor.families.checking import check_family as check_family
    from jaxcensor.families.constraints import positive as positive
    from jaxcensor.families.constraints import real as real
    from jaxcensor.families.constraints import unit_interval as unit_interval
    from jaxcensor.families.family import Family as Family
    from jaxcensor.families.family import family as family
    from jaxcensor.study import designs as designs
    from jaxcensor.study.definition import Study as Study
    from jaxcensor.study.estimators import Bayes as Bayes
    from jaxcensor.study.estimators import Classical as Classical
    from jaxcensor.study.simulation import simulate as simulate

__version__ = "0.1.0"

# Public name -> the module that defines it, or that it is.
_HOMES = {
    "fit": "classical.fitting",
    "Fit": "classical.result",
    "likelihood_ratio": "classical.ratio",
    "loglik": "classical.traceable",
    "mle": "classical.traceable",
    "family": "families.family",
    "Family": "families.family",
    "check_family": "families.checking",
    "compare": "classical.comparison",
    "cure": "families",
    "positive": "families.constraints",
    "real": "families.constraints",
    "unit_interval": "families.constraints",
    "using": "engine.settings",
    "designs": "study.designs",
    "Study": "study.definition",
    "Bayes": "study.estimators",
    "Classical": "study.estimators",
    "simulate": "study.simulation",
    "Sample": "data.sample",
    "datasets": "data.datasets",
    "read": "data.read",
    "kaplan_meier": "classical.nonparametric",
    "turnbull": "classical.nonparametric",
    "posterior": "bayes.fitting",
    "Posterior": "bayes.result",
    "cross_check": "bayes.crosscheck",
    "gamma_prior": "bayes.priors",
    "Linex": "bayes.losses",
    "GeneralEntropy": "bayes.losses",
}

__all__ = ["ApproximationWarning", "DataError", "EstimationError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxcensor' has no attribute {name!r}")
    module = import_module(f"jaxcensor.{_HOMES[name]}")
    value = globals()[name] = getattr(module, name, module)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
