"""The studies in which a released version may have stored wrong numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxcensor.errors import warn
from jaxcensor.families import CATALOGUE
from jaxcensor.study.store.definitions import Definition, without_digests

FAULTY = "0.2.0"
_FAMILIES = {r"^mixture\(": "a mixture", r"^competing\(": "competing modes", "_cure$": "a cure fraction"}


def warn_of_faults(path: Path, definition: Definition, releases: set[str]) -> None:
    """`releases` are the versions of jaxcensor that computed the folder's chunks."""
    if FAULTY in releases and (reasons := list(dict.fromkeys(_reasons(definition)))):
        warn(
            f"{path} has replications from jaxcensor {FAULTY}, which could give wrong numbers for a study with "
            f"{' or with '.join(reasons)}. To compute them again, run the study with a new folder (out=, --out). "
            "docs/upgrading.md says which results to distrust."
        )


def _reasons(definition: Definition) -> Iterator[str]:
    estimators = definition.get("estimators", [])
    families = [part for each in [definition, *estimators] for part in _parts(each.get("family", ""))]
    # A cure model from the catalogue has digests too.
    rest = {**definition, "family": None, "estimators": [{**each, "family": None} for each in estimators]}
    if without_digests(rest) != rest or any(map(_is_users, families)):
        yield "a function of your own"
    for family in families:
        yield from (words for pattern, words in _FAMILIES.items() if re.search(pattern, _name(family)))
    for estimator in estimators:
        priors = list(estimator["prior"].values()) if isinstance(estimator.get("prior"), dict) else []
        if any(not re.fullmatch(r"gamma\(.*|.* \(default\)|Jeffreys", prior) for prior in priors):
            yield "a prior other than a gamma or the default"
        second_order = estimator.get("interval") == "rstar" or estimator.get("method") == "median_unbiased"
        if second_order or estimator.get("design") or "Jeffreys" in priors:
            yield "a method that takes expectations under the design"


def _parts(family: Any) -> list[Any]:
    return [family, *family.get("components", [])] if isinstance(family, dict) else [family]


def _name(family: Any) -> str:
    return str(family.get("name") if isinstance(family, dict) else family)


def _is_users(family: Any) -> bool:
    return isinstance(family, dict) and "function" in family and _name(family).removesuffix("_cure") not in CATALOGUE
