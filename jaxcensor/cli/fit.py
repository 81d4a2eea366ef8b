"""`jaxcensor fit`."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any

from jaxcensor import text
from jaxcensor.cli import common, reading

if TYPE_CHECKING:
    from jaxcensor.classical.result import Fit

# Copies of the names in `classical.methods`, which imports JAX.
METHODS = (
    "mle", "em", "mean_imputation", "newton_raphson", "bias_corrected",
    "guo_exponential", "guo_uniform", "guo_grouped", "guo_mean",
)  # fmt: skip
INTERVALS = ("wald", "plain_wald", "profile", "bootstrap", "bca")
_AT_POINTS = {"survival": "T", "hazard": "T", "quantile": "P"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_input_arguments(parser)
    common.add_model_arguments(parser)

    add = parser.add_argument_group("estimator").add_argument
    add(
        "--method",
        choices=METHODS,
        default="mle",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: mle; Guo's forms fit the exponential)",
    )
    add("--start", type=common.assignment, action="append", metavar="NAME=VALUE", help="a start value")
    add("--solver", metavar="NAME", help="lbfgs, adam or another optimiser in place of newton")
    add(
        "--inspection",
        type=float,
        metavar="M",
        help="the known mean (guo_exponential) or upper limit (guo_uniform) of the inspection times",
    )

    add = parser.add_argument_group("intervals").add_argument
    add("--interval", choices=INTERVALS, help="default: wald, or bootstrap (percentile) with --bootstrap")
    add("--level", type=float, default=0.95, help="default: 0.95")
    add("--side", choices=["both", "lower", "upper"], default="both", help="lower or upper gives one-sided bounds")
    add("--bootstrap", type=int, metavar="N", help="refit N resamples of the units")
    add("--seed", type=int, default=0, help="of the bootstrap (default: 0)")

    add = parser.add_argument_group("predictions and tests", "All but --mean may be repeated.").add_argument
    for name, purpose in [
        ("survival", "the share still working at time T"),
        ("hazard", "the failure rate at time T"),
        ("quantile", "the time by which a share P has failed; 0.1 is the B10 life"),
    ]:
        add(f"--{name}", type=float, action="append", default=[], metavar=_AT_POINTS[name], help=purpose)
    add("--mean", action="store_true", help="the mean life")
    add("--at", action="append", default=[], metavar="COLUMN=VALUE", help="a covariate of the unit to predict for")
    add(
        "--test",
        action="append",
        default=[],
        metavar="NULL",
        help="likelihood-ratio test of a simpler family (exponential) or of values (shape=1, or age=0,sex=0)",
    )


def run(args: argparse.Namespace) -> None:
    from jaxcensor.classical.fitting import fit
    from jaxcensor.classical.request import Request

    how = _interval_options(args)
    request = Request(**how)
    request.check_for(args.method)
    if args.method.startswith("guo_") and args.family is None and args.module is None:
        args.family = "exponential"
    sample, model = reading.load_sample(args), common.model_options(args)
    start = None if args.start is None else dict(args.start)
    result = fit(sample, method=args.method, start=start, solver=args.solver, inspection=args.inspection, **model)
    predictions = _predictions(result, args, how)
    tests = {null: _test(result, model, null, args.module) for null in args.test}

    if args.json:
        report = _report(result, how) | {"predictions": predictions}
        common.print_json(report | {"tests": [{"null": null, **vars(test)} for null, test in tests.items()]})
        return
    print(result.summary(**how))
    if predictions:
        rows = [
            (p["quantity"] + ("" if p["at"] is None else f"({p['at']:g})"), p["value"], p["low"], p["high"])
            for p in predictions
        ]
        title = f"at {', '.join(args.at)}" if args.at else "prediction"
        print("\n" + text.table([title, "estimate", f"{100 * args.level:g}% low", "high"], rows))
        if request.method == "plain_wald":
            print("These bounds are Wald bounds that stay in range.")
    if tests:
        print("\n" + "\n".join(f"Likelihood-ratio test of {null}: {test!r}" for null, test in tests.items()))


def _interval_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Fit.interval`."""
    how = {"level": args.level, "method": args.interval or "wald", "side": args.side, "seed": args.seed}
    if args.bootstrap is None:
        return how
    if args.interval not in (None, "bootstrap", "bca"):
        raise ValueError(f"--bootstrap goes with --interval bootstrap or bca, not {args.interval}.")
    return how | {"method": args.interval or "bootstrap", "resamples": args.bootstrap}


def _report(result: Fit, how: dict[str, Any]) -> dict[str, Any]:
    names = ("method", "params", "stderr", "cov", "loglik", "aic", "bic", "status", "steps")
    report = {"family": result.family.name} | {name: getattr(result, name) for name in names}
    ends = result.interval(**how)
    report["interval"] = {name: how[name] for name in ("method", "level", "side")}
    report["interval"] |= {"ends": ends, "status": ends.status}
    if how["method"] in ("bootstrap", "bca"):
        refits = result.bootstrap(**{name: how[name] for name in ("resamples", "seed") if name in how})
        fields = ("resamples", "seed", "stderr", "failed", "failures", "seconds")
        report["bootstrap"] = {name: getattr(refits, name) for name in fields}
    return report | {k: v for k, v in {"trace": result.trace, "note": result._note}.items() if v is not None}


def _predictions(result: Fit, args: argparse.Namespace, how: dict[str, Any]) -> list[dict[str, Any]]:
    asked = {name: points for name in _AT_POINTS if (points := getattr(args, name))} | {"mean": [None] * args.mean}
    if args.at and not (args.formula and any(asked.values())):
        raise ValueError("--at is for a prediction (--survival, --hazard, --quantile or --mean) under a --formula.")
    if args.formula and any(asked.values()) and not args.at:
        raise ValueError("A regression predicts for a given unit: add --at COLUMN=VALUE for each covariate.")
    options = how | {"covariates": _covariates(result, args.at) if args.at else None}
    if how["method"] == "plain_wald":
        options["method"] = "wald"
    rows = []
    for name, points in asked.items():
        if points:
            found = result.mean(**options) if name == "mean" else getattr(result, name)(points, **options)
            for at, value, low, high in zip(points, *(x.ravel() for x in found), strict=True):
                rows.append({"quantity": name, "at": at, "value": value, "low": low, "high": high})
    return rows


def _covariates(result: Fit, assignments: list[str]) -> dict[str, Any]:
    """One row, each value read as its column's own type."""
    from jaxcensor.errors import unknown

    frame, row = result.sample.covariates, {}
    for assignment in assignments:
        name, _, value = (part.strip() for part in assignment.partition("="))
        if name not in frame.columns:
            raise ValueError(f"In --at: {unknown('column', name, map(str, frame.columns))}")
        seen = {str(x): x for x in frame[name].unique()}
        if value in seen:
            row[name] = seen[value]
        elif frame[name].dtype.kind not in "iuf":
            raise ValueError(f"In --at: {unknown(f'value of {name}', value, seen)}")
        else:
            row[name] = _numbers("--at", assignment)[name]
    return row


def _numbers(flag: str, assignments: str) -> dict[str, float]:
    try:
        # Only a comma after a value separates: a coefficient's name may hold commas of its own.
        return dict(map(common.assignment, re.sub(r"(=[-+.\w ]*),", "\\1\n", assignments).split("\n")))
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"In {flag}: {error}.") from None


def _test(result: Fit, model: dict[str, Any], null: str, module: str | None) -> Any:
    """Fit the smaller model that `null` describes, and test it against `result`."""
    from jaxcensor.classical.fitting import fit
    from jaxcensor.classical.ratio import likelihood_ratio

    if "=" in null:
        smaller = model | {"fixed": model["fixed"] | _numbers("--test", null)}
    else:
        family = common.family_named(null, common.own_families(common.load_module(module)))
        foreign = set(result.family.names) - set(family.names)
        smaller = model | {"family": family, "fixed": {k: v for k, v in model["fixed"].items() if k not in foreign}}
    return likelihood_ratio(fit(result.sample, **smaller), result)
