"""The studies in which a released version may have stored wrong numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxcensor.errors import warn
from jaxcensor.study.store.definitions import Definition, without_digests

FAULTY = "0.2.0"


def warn_of_faults(path: Path, definition: Definition, releases: set[str]) -> None:
    """`releases` are the versions of jaxcensor that computed the folder's chunks."""
    if FAULTY in releases and (reasons := list(dict.fromkeys(_reasons(definition)))):
        warn(
            f"{path} has replications from jaxcensor {FAULTY}, which could give wrong numbers for a study with "
            f"{' or with '.join(reasons)}. To compute them again, run the study with a new folder (out=, --out). "
            "docs/upgrading.md says which results to distrust."
        )


def _reasons(definition: Definition) -> Iterator[str]:
    if without_digests(definition) != definition:
        yield "a function of your own"
    for estimator in definition.get("estimators", []):
        yield from _of_estimator(estimator)


def _of_estimator(estimator: dict[str, Any]) -> Iterator[str]:
    priors = list(estimator["prior"].values()) if isinstance(estimator.get("prior"), dict) else []
    if any(not re.fullmatch(r"gamma\(.*|.* \(default\)|Jeffreys", prior) for prior in priors):
        yield "a prior other than a gamma or the default"
