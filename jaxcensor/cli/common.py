"""Arguments and output that several commands share."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import re
import runpy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcensor.estimators.methods import SEARCHES

if TYPE_CHECKING:
    from jaxcensor.families.family import Family


def assignment(text: str) -> tuple[str, float]:
    """An argument of the form NAME=NUMBER."""
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected NAME=NUMBER, such as shape=1.5, got {text!r}")


def assignments(flag: str, text: str) -> dict[str, float]:
    """NAME=NUMBER,NAME=NUMBER,..."""
    try:
        # Only a comma after a value separates: a coefficient's name may hold commas of its own.
        return dict(map(assignment, re.sub(r"(=[-+.\w ]*),", "\\1\n", text).split("\n")))
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"In {flag}: {error}.") from None


def count(text: str) -> int:
    """A whole number, which may be written 1e6."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(text) if text.isdigit() else int(float(text))
    raise argparse.ArgumentTypeError(f"expected a whole number, such as 1000 or 1e6, got {text!r}")


def add_module_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--module", metavar="FILE.py", help="run this Python file and use the families that it defines")


def add_regression_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--formula",
        action="append",
        help="regress on the file's other columns, as in 'age + C(group)'; repeat it for other parameters, as in "
        "'shape ~ C(group)'",
    )
    parser.add_argument(
        "--effect",
        choices=["aft", "ph"],
        help="accelerated failure time (default) or proportional hazards (a spline's default)",
    )


def add_search_arguments(parser: argparse.ArgumentParser, start: bool = True) -> None:
    """--search and --start. `search_options` reads them."""
    add = parser.add_argument
    add("--search", choices=SEARCHES, help="climb from many starts or one (default: wide, unless there is one peak)")
    if start:
        add("--start", type=assignment, action="append", metavar="NAME=VALUE", help="a start value")


def search_options(args: argparse.Namespace) -> dict[str, Any]:
    return {"search": args.search, "start": None if args.start is None else dict(args.start)}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """--family, --module, --fixed, --formula and --effect. `model_options` reads them."""
    parser.add_argument(
        "--family",
        help="see `jaxcensor families`, or as in 'mixture(weibull,gamma)', 'competing(weibull,gamma)', 'spline(2)' "
        "(default: weibull, or a module's only family)",
    )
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


def add_greek_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--greek",
        nargs="?",
        const=True,
        metavar="NAME=LETTER,...",
        help="print parameters as Greek letters: those named so, and these, as in shape=beta",
    )


def greek(args: argparse.Namespace) -> Any:
    """None if --greek was not given."""
    if not isinstance(args.greek, str):
        return args.greek
    return {name.strip(): letter.strip() for name, _, letter in (pair.partition("=") for pair in args.greek.split(","))}


def add_latex_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--latex", type=Path, metavar="FILE.tex", help="also write the table as LaTeX")
    add_greek_argument(parser)


def save_latex(result: Any, args: argparse.Namespace, *given: Any, **options: Any) -> None:
    if args.latex is not None:
        args.latex.write_text(result.to_latex(*given, greek=greek(args) or False, **options), "utf-8")
    elif args.greek is not None:
        raise ValueError("--greek is for the table of --latex FILE.tex.")


def add_simulation_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("simulation").add_argument
    add("--goodness", action="store_true", help="test the fit, with p-values from refitting simulated samples")
    add(
        "--design",
        metavar="KIND:KEY=VALUE,...",
        help="how the data were censored, as in type_2:failures=10; for tests, predictions, the bootstrap, rstar, "
        "median_unbiased and bias_corrected",
    )
    add("--resamples", type=count, metavar="N", help="for --goodness (default: 999) and --predict-... (default: 2000)")


def simulation_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `design`, `seed` and any `resamples`."""
    return {"design": design(args), "seed": args.seed} | (
        {} if args.resamples is None else {"resamples": args.resamples}
    )


def design(args: argparse.Namespace) -> Any:
    if args.design is None:
        return None
    from jaxcensor.study.definition.files import design_from

    found = design_from(args.design, load_module(args.module))
    if not hasattr(found, "draw"):
        raise ValueError("--design needs all its constants: censored= is for studies and plans.")
    return found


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
    """The families among a module's names, but for those that it imported from the catalogue or named with a _."""
    from jaxcensor.families import CATALOGUE
    from jaxcensor.families.family import Family

    found = {name: value for name, value in names.items() if isinstance(value, Family) and not name.startswith("_")}
    return {
        name: replace(value, name=name, token=value.token + name)
        for name, value in found.items()
        if value not in CATALOGUE.values()
    }


def refuse_models(names: Mapping[str, Any]) -> None:
    """A `jc.model` among these would otherwise be passed over."""
    from jaxcensor.user.definition import ModelFunction

    for name, value in names.items():
        if isinstance(value, ModelFunction):
            raise ValueError(
                f"{name} is a jc.model, and this command takes only a family of lifetimes. In Python, write "
                f"jc.fit(pandas.read_csv(FILE), {name}) or jc.check_model({name}, truth). `jaxcensor study` takes it."
            )


def family_named(name: str | None, names: Mapping[str, Any]) -> Family:
    """A family of the catalogue, or among a module's `names`."""
    from jaxcensor.families import CATALOGUE, looked_up

    own = own_families(names)
    refuse_models({name: names.get(name)} if name else {} if own else names)
    if name is None:
        if len(own) > 1:
            raise ValueError(f"The module defines {', '.join(own)}. Choose one with --family.")
        name = next(iter(own), "weibull")
    return looked_up(name, {**CATALOGUE, **own})


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `family`, `fixed`, `formula` and `effect` of `jc.fit` and `jc.posterior`."""
    family = family_named(args.family, load_module(args.module))
    return {"family": family, "fixed": dict(args.fixed), **regression_options(args)}


def regression_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `formula` and `effect`."""
    if args.formula is None and args.effect == "ph":
        raise ValueError(f"--effect {args.effect} says how covariates act, so it needs a --formula.")
    formulas: dict[str | None, str] = {}
    for text in args.formula or ():
        from jaxcensor.lifetime.formulas.plain import checked_formula

        named = re.fullmatch(r" *(\w+) *~(.*)", text, re.DOTALL)
        if named and named[1] in formulas:
            raise ValueError(f"--formula is given twice for {named[1]}. Join the two with +.")
        formulas[named and named[1]] = checked_formula(named[2].strip() if named else text, "--formula")
    return {"formula": formulas if any(formulas) else formulas.get(None), "effect": args.effect}


def flat(values: Any) -> list[Any]:
    """The elements of an array, or a lone value, as a list."""
    return values.ravel().tolist() if hasattr(values, "ravel") else [values]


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
