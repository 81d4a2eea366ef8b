"""Study files: TOML that describes a `Study`. Reading one runs no code."""

from __future__ import annotations

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from jaxcensor import designs
from jaxcensor.errors import unknown
from jaxcensor.families import CATALOGUE, resolve
from jaxcensor.families.family import Family
from jaxcensor.study.definition.entries import Entries, at, listed
from jaxcensor.study.definition.estimators import Bayes, Classical, bayes_names, classical_names
from jaxcensor.study.definition.study import Study
from jaxcensor.user.definition import ModelFunction
from jaxcensor.user.simulation import SimulatorSettings

FORMAT = 1
_MOST_BYTES = 1 << 20
_KINDS: dict[str, Any] = {
    "complete": designs.Complete,
    "type_1": designs.TypeI,
    "type_2": designs.TypeII,
    "progressive": designs.Progressive,
    "first_failure": designs.FirstFailure,
    "adaptive_progressive": designs.AdaptiveProgressive,
    "progressive_hybrid": designs.ProgressiveHybrid,
    "progressive_interval": designs.ProgressiveInterval,
    "hybrid": designs.Hybrid,
    "generalized_hybrid": designs.GeneralizedHybrid,
    "unified_hybrid": designs.UnifiedHybrid,
    "random_right": designs.RandomRight,
    "middle": designs.Middle,
    "visits": designs.Visits,
    "current_status": designs.CurrentStatus,
    "grouped": designs.Grouped,
    "custom": designs.Custom,
}


def example(name: str) -> str:
    """The text of a study file that ships with the package."""
    files = {f.name.removesuffix(".toml"): f for f in resources.files("jaxcensor.study").joinpath("examples").iterdir()}
    if name not in files:
        raise ValueError(unknown("example", name, sorted(files)))
    return files[name].read_text("utf-8")


def read(path: str | Path) -> str:
    """The text of a study file."""
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError(f"{path} is above the limit of 1 MiB for a study file. Is it a data file?")
        return content.decode("utf-8-sig")
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text, as TOML must be. Save it as UTF-8.") from None


def parse(text: str, source: str, names: Mapping[str, Any], changes: Mapping[str, Any]) -> Study:
    """The study in `text`. `names` are the user's families and functions, and `changes` replace the file's keys."""
    try:
        return _Reader(names).study({**tomllib.loads(text), **changes})
    except (ValueError, TypeError) as error:
        raise ValueError(f"{source}: {error}") from error
    except RecursionError:
        raise ValueError(f"{source}: its lists or tables are nested too deeply.") from None


def design_from(text: str, names: Mapping[str, Any]) -> Any:
    """A design from the command line: its kind, and after a colon its keys, as in type_2:failures=10."""
    kind, _, keys = text.partition(":")
    quoted = re.sub(r"= *([A-Za-z_]\w*) *(?=,|$)", r'="\1"', keys)
    try:
        return _Reader(names).design({**tomllib.loads(f"x = {{{quoted}}}")["x"], "kind": kind.strip()})[0][1]
    except tomllib.TOMLDecodeError:
        raise ValueError(
            f"Cannot read the design {text!r}. Write KIND:KEY=VALUE,..., as in type_2:failures=10."
        ) from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"In the design {text!r}: {error}") from None


def _check_keys(table: Any, known: Iterable[str], required: Iterable[str] = ()) -> None:
    if not isinstance(table, dict):
        raise ValueError(f"expected a table of keys and values, got {table!r}.")
    known = list(known)
    for key in table:
        if key not in known:
            raise ValueError(unknown("key", key, known))
    for key in required:
        if key not in table:
            raise ValueError(f"The key {key} is missing.")


def _arguments(callee: Callable[..., Any]) -> tuple[list[str], list[str]]:
    """All that it takes, and those that it needs."""
    parameters = inspect.signature(callee).parameters
    return list(parameters), [name for name, p in parameters.items() if p.default is p.empty]


def _text(table: Mapping[str, Any], key: str) -> str:
    if not isinstance(table[key], str):
        raise ValueError(f"{key} must be text in quotes, got {table[key]!r}.")
    return table[key]


class _Reader:
    def __init__(self, names: Mapping[str, Any]) -> None:
        self.names = names
        self.priors: dict[str, Any] = {}
        self.simulated = False
        """Whether the designs are the settings of a user's simulator."""

    def study(self, table: dict[str, Any]) -> Study:
        if (found := table.get("format", FORMAT)) != FORMAT:
            raise ValueError(f"It has format = {found!r}, and this jaxcensor reads format {FORMAT}.")
        known, required = _arguments(Study)
        if "model" in table:
            if "family" in table:
                raise ValueError("The keys model and family mean the same. Give one.")
            table["family"] = table.pop("model")
        _check_keys(table, ["format", *known, "priors"], required + ["n"] * ("cells" not in table))
        if table.pop("format", None) is None:
            raise ValueError(f"The key format is missing. Begin the file with: format = {FORMAT}")
        self.priors = table.pop("priors", {})
        if not isinstance(self.priors, dict):
            raise ValueError("priors must be a table of named priors, as in [priors.vague].")
        for key in ("family", "fit"):
            if key in table:
                with at(key):
                    table[key] = self.family(table[key])
        self.simulated = isinstance(table["family"], ModelFunction)
        if (formula := table.get("formula")) is not None:
            from jaxcensor.lifetime.formulas.plain import checked_formula

            with at("formula"):
                for text in formula.values() if isinstance(formula, dict) else [formula]:
                    checked_formula(text, "A study file's formula")
        if isinstance(given := table.get("covariates"), dict) and isinstance(given.get("function"), str):
            with at("covariates"):
                _check_keys(given, ["function"])
                table["covariates"] = self.function(given)
        builders = {
            "designs": self.design,
            "cells": self.cell,
            "estimators": self.estimator,
            "estimands": self.estimand,
        }
        for key, build in builders.items():
            if key in table:
                entries = table[key] if isinstance(table[key], list) else [table[key]]
                table[key] = Entries()
                for i, entry in enumerate(entries):
                    with at(place := f"{key}[{i}]"):
                        table[key] += [(place, name, made) for name, made in build(entry)]
                if not table[key]:
                    raise ValueError(f"{key}: the list is empty.")
        return Study(**table)

    def family(self, name: Any) -> Family | ModelFunction:
        if isinstance(name, str) and isinstance(model := self.names.get(name), ModelFunction):
            return model
        own = {key: value for key, value in self.names.items() if isinstance(value, Family)}
        try:
            return resolve(name, {**CATALOGUE, **own})
        except ValueError as error:
            models = ", ".join(key for key, value in self.names.items() if isinstance(value, ModelFunction))
            hint = "" if own else " A family or a model of your own needs --module FILE.py."
            raise ValueError(f"{error}{f' Your models are: {models}.' if models else hint}") from None

    def function(self, table: Mapping[str, Any]) -> Any:
        name = _text(table, "function")
        known = {
            k: v for k, v in self.names.items() if callable(v) and not isinstance(v, Family | ModelFunction | type)
        }
        if not known:
            raise ValueError(f"The function {name!r} must come from a Python file of yours, given by --module FILE.py.")
        if name not in known:
            raise ValueError(unknown("function", name, known))
        return known[name]

    def design(self, entry: Any) -> list[tuple[str | None, Any]]:
        if self.simulated:
            settings = SimulatorSettings(entry)
            return [(_text(entry, "name") if settings.values.pop("name", None) else None, settings)]
        table = {"kind": entry} if isinstance(entry, str) else entry
        if not isinstance(table, dict) or "kind" not in table:
            raise ValueError(f"A design is a table with the key kind, one of: {', '.join(_KINDS)}.")
        if _text(table, "kind") not in _KINDS:
            raise ValueError(unknown("kind", table["kind"], _KINDS))
        kind, first = _KINDS[table["kind"]], []
        if kind is designs.Custom:
            _check_keys(table, table, ["function"])
            first = [self.function(table)]
        else:
            known, required = _arguments(kind)
            free = kind.knob if "censored" in table and not kind.knob_is_given else None
            _check_keys(table, ["kind", *known, "censored", "name"], [key for key in required if key != free])
        constants = {key: value for key, value in table.items() if key not in ("kind", "name", "function", "censored")}
        made = (
            kind.calibrated(table["censored"], *first, **constants)
            if "censored" in table
            else kind(*first, **constants)
        )
        return [(_text(table, "name") if "name" in table else None, made)]

    def cell(self, entry: Any) -> list[tuple[str | None, Any]]:
        """A design's table with the key n, which may list several."""
        _check_keys(entry, entry if isinstance(entry, dict) else (), ["n"])
        ((name, design),) = self.design({key: value for key, value in entry.items() if key != "n"})
        return [(None, (n, design, name)) for n in listed(entry["n"])]

    def estimator(self, entry: Any) -> list[tuple[str | None, Any]]:
        if isinstance(entry, str):
            return [(None, entry)]
        if isinstance(entry, dict) and "function" in entry:
            return self.estimand(entry)
        both = [*_arguments(Classical)[0], *_arguments(Bayes)[0], "function"]
        _check_keys(entry, dict.fromkeys(both), ["method"])
        table, method = dict(entry), _text(entry, "method")
        if method not in (*classical_names(), *bayes_names(), "nuts"):
            raise ValueError(unknown("method", method, [*classical_names(), *bayes_names()]))
        with at(f"for the method {method}"):
            _check_keys(table, _arguments(Classical if method in classical_names() else Bayes)[0])
        if "family" in table:
            table["family"] = self.family(table["family"])
        name = _text(table, "name") if "name" in table else None
        if method in classical_names():
            return [(name, Classical(**table))]
        label = None
        if isinstance(table.get("prior"), str) and (table["prior"] != "jeffreys" or "jeffreys" in self.priors):
            label = table["prior"]
            if label not in self.priors:
                raise ValueError(unknown("prior", label, self.priors or ["none is defined under [priors]"]))
            table["prior"] = self.priors[label]
        if isinstance(table.get("prior"), dict) and list(table["prior"]) == ["function"]:
            table["prior"] = self.function(table["prior"])
        losses = table.pop("loss", None)
        if not isinstance(losses, list):
            made = [Bayes(**table, loss=losses)]
            return [(name or (label and " ".join([label, *made[0].words()])), made[0])]
        if not losses:
            raise ValueError("loss: the list is empty.")
        made = [Bayes(**table, loss=loss) for loss in losses]
        stem = name or " ".join(filter(None, [label, method]))
        return [(" ".join([stem, *one.words()[1:]]) if name or label else None, one) for one in made]

    def estimand(self, entry: Any) -> list[tuple[str | None, Any]]:
        """Also a user's estimator, which is written alike."""
        if isinstance(entry, str):
            return [(None, entry)]
        _check_keys(entry, ["function", "name"], ["function"])
        return [(_text(entry, "name" if "name" in entry else "function"), self.function(entry))]
