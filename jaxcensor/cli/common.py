"""Arguments and output that several commands share."""

from __future__ import annotations

import argparse
import json
import math
import os
import runpy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import platformdirs

from jaxcensor.errors import unknown

if TYPE_CHECKING:
    from jaxcensor.families.family import Family


def keep_compiled_programs() -> None:
    """Turn on JAX's persistent compile cache, before JAX is imported.

    JAXCENSOR_CACHE names the folder; an empty value turns the cache off.
    """
    folder = os.environ.get("JAXCENSOR_CACHE", platformdirs.user_cache_dir("jaxcensor"))
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def assignment(text: str) -> tuple[str, float]:
    """An argument of the form NAME=NUMBER."""
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected NAME=NUMBER, such as shape=1.5, got {text!r}")


def add_module_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--module", metavar="FILE.py", help="run this Python file and use the families that it defines")


def add_regression_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--formula", help="regress on the file's other columns, as in 'age + C(group)'")
    parser.add_argument(
        "--effect",
        choices=["aft", "ph"],
        default="aft",
        help="accelerated failure time (default) or proportional hazards",
    )


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """--family, --module, --fixed, --formula and --effect. `model_options` reads them."""
    parser.add_argument("--family", help="see `jaxcensor families` (default: weibull, or a module's only family)")
    add_module_argument(parser)
    parser.add_argument(
        "--fixed",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a parameter fixed",
    )
    add_regression_arguments(parser)


def load_module(path: str | None) -> dict[str, Any]:
    """The names that a user's Python file defines."""
    if path is None:
        return {}
    if not os.path.isfile(path):
        raise ValueError(f"{path}: no such file.")
    try:
        return runpy.run_path(path)
    except Exception as error:
        raise ValueError(f"{path} could not be run: {type(error).__name__}: {error}") from error


def own_families(names: Mapping[str, Any]) -> dict[str, Family]:
    """The families among a module's names."""
    from jaxcensor.families.family import Family

    return {name: value for name, value in names.items() if isinstance(value, Family)}


def family_named(name: str | None, own: Mapping[str, Family]) -> Family:
    """A family of the user's or of the catalogue."""
    from jaxcensor.families import CATALOGUE, resolve

    if name is None:
        if len(own) > 1:
            raise ValueError(f"The module defines {', '.join(own)}. Choose one with --family.")
        name = next(iter(own), "weibull")
    if name in own:
        return own[name]
    try:
        return resolve(name)
    except ValueError:
        raise ValueError(unknown("family", name, [*own, *CATALOGUE])) from None


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `family`, `fixed`, `formula` and `effect` of `jc.fit` and `jc.posterior`."""
    family = family_named(args.family, own_families(load_module(args.module)))
    return {"family": family, "fixed": dict(args.fixed), "formula": args.formula, "effect": args.effect}


def print_json(value: Any) -> None:
    """Strict JSON: NaN becomes null, and an infinity the string "inf" or "-inf"."""

    def clean(x: Any) -> Any:
        if hasattr(x, "tolist"):
            x = x.tolist()
        if isinstance(x, Mapping):
            return {str(key): clean(item) for key, item in x.items()}
        if isinstance(x, list | tuple):
            return [clean(item) for item in x]
        if isinstance(x, float) and not math.isfinite(x):
            return None if math.isnan(x) else str(x)
        return x

    print(json.dumps(clean(value), indent=2, allow_nan=False))
