"""`jaxcensor fit`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from jaxcensor.analysis.methods import CLASSICAL, INTERVALS, having
from jaxcensor.cli import common, plotting, predictions, reading
from jaxcensor.errors import EstimationError

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit
    from jaxcensor.data.sample import Sample
    from jaxcensor.lifetime.search.faults import NoFailures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_input_arguments(parser)
    common.add_model_arguments(parser)
    common.add_search_arguments(parser)

    add = parser.add_argument_group("estimator").add_argument
    add(
        "--method",
        choices=CLASSICAL,
        default="mle",
        metavar="NAME",
        help=f"{', '.join(CLASSICAL)} (default: mle; Guo's forms fit the exponential)",
    )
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
    add("--bootstrap", type=common.count, metavar="N", help="refit N resamples of the units")
    add("--robust", action="store_true", help="sandwich standard errors")
    add("--cluster", metavar="COLUMN", help="sandwich errors, and a bootstrap, over this column's groups")
    add("--seed", type=int, default=0, help="of all simulation (default: 0)")

    predictions.add_arguments(parser)
    common.add_simulation_arguments(parser)
    common.add_latex_arguments(parser)
    parser.add_argument(
        "--test",
        action="append",
        default=[],
        metavar="NULL",
        help="likelihood-ratio test of a simpler family (exponential) or of values (shape=1, or age=0,sex=0)",
    )
    plotting.add_argument(parser, "the fit over the data's own curve")
    parser.add_argument(
        "--plot-kind",
        choices=["survival", "hazard", "probability", "pp", "qq", "ttt", "incidence", "contour"],
        help="default: survival",
    )


def run(args: argparse.Namespace) -> None:
    from jaxcensor.analysis.classical.fit import fit
    from jaxcensor.analysis.classical.request import Request
    from jaxcensor.lifetime.search.faults import NoFailures

    how, simulation = _interval_options(args), common.simulation_options(args)
    interval, designed = INTERVALS[how["method"]], CLASSICAL[args.method].takes_design
    if interval.resampled or interval.takes_design:
        how["design"] = simulation["design"]
    simulating = args.goodness or args.predict_lifetime or args.predict_failures
    if not simulating and (args.resamples or (args.design and not designed and "design" not in how)):
        raise ValueError("--design and --resamples have no effect here. See what they are for under --help.")
    request = Request(**how)
    request.check_for(args.method, args.robust or args.cluster is not None)
    if CLASSICAL[args.method].closed_form and args.family is None and args.module is None:
        args.family = "exponential"
    if args.plot_kind and not args.plot:
        raise ValueError("--plot-kind needs --plot FILE.")
    sample, model = reading.load_sample(args), common.model_options(args)
    kind = args.plot_kind or "survival"
    curve = kind in ("survival", "hazard", "incidence")
    unit = predictions.unit(args, sample, drawn=bool(args.plot) and curve)
    estimator = {"method": args.method, "solver": args.solver, "inspection": args.inspection}
    estimator |= {"robust": args.robust, "cluster": args.cluster}
    estimator["design"] = simulation["design"] if designed else None
    try:
        result = fit(sample, **estimator, **common.search_options(args), **model)
    except NoFailures as error:
        if args.side != error.side:
            raise EstimationError(f"{error.describe(args.level)} --side {error.side} prints the bound alone.") from None
        return _print_bound(error, sample, args)
    predicted = _predictions(result, args, how | {"covariates": unit})
    tests = {null: _test(result, model, null, args.module) for null in args.test}
    futures = predictions.futures(result, args, side=args.side, covariates=unit, **simulation)
    goodness = result.goodness(**simulation) if args.goodness else None

    if args.json:
        report: dict[str, Any] = _report(result, how) | {"predictions": predicted, "prediction_intervals": futures}
        for name in ("ks", "cvm", "ad") if goodness else ():
            fields = ("statistic", "p_value", "textbook_p_value")
            report.setdefault("goodness", {})[name] = {key: getattr(getattr(goodness, name), key) for key in fields}
        common.print_json(report | {"tests": [{"null": null, **vars(test)} for null, test in tests.items()]})
    else:
        print(result.summary(**how))
        if predicted:
            columns = {"value": "estimate", "low": f"{100 * args.level:g}% low", "high": "high"}
            print("\n" + predictions.table(args, predicted, columns))
            if request.kind.natural_scale:
                print("These bounds are Wald bounds that stay in range.")
        predictions.print_futures(args, futures)
        if goodness:
            print(f"\n{goodness.summary()}")
        if tests:
            print("\n" + "\n".join(f"Likelihood-ratio test of {null}: {test!r}" for null, test in tests.items()))
    common.save_latex(result, args, **how)
    options = {"level": args.level} if curve or kind == "probability" else {}
    plotting.save(result, args.plot, kind, **options, **({"covariates": unit} if curve else {}))


def _print_bound(error: NoFailures, sample: Sample, args: argparse.Namespace) -> None:
    """Without failures there is no estimate, but the one bound that was asked for exists."""
    method = "profile" if args.interval == "profile" else "exact"
    bound = error.bound(args.level, method)
    if args.json:
        interval = {"method": method, "level": args.level, "side": error.side}
        interval["ends"] = {error.parameter: error.ends(args.level, method)}
        common.print_json({"data": sample.describe(), "params": None, "status": error.status, "interval": interval})
    else:
        print(f"{sample.describe()}\nNo unit failed, so there is no estimate.")
        print(f"{100 * args.level:g}% {method} {error.side} bound on {error.parameter}: {bound:.7g}")


def _interval_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Fit.interval`."""
    how = {"level": args.level, "method": args.interval or "wald", "side": args.side, "seed": args.seed}
    if args.bootstrap is None:
        return how
    if args.interval not in (None, *having(INTERVALS, "resampled")):
        raise ValueError(f"--bootstrap goes with --interval bootstrap, bca or bootstrap_t, not {args.interval}.")
    return how | {"method": args.interval or "bootstrap", "resamples": args.bootstrap}


def _report(result: Fit, how: dict[str, Any]) -> dict[str, Any]:
    from jaxcensor.analysis.classical.intervals import of_parameters
    from jaxcensor.analysis.classical.request import Request

    names = ("method", "params", "stderr", "cov", "loglik", "aic", "bic", "hqic", "status", "steps")
    report: dict[str, Any] = {"data": result.sample.describe(), "family": result.family.name}
    report |= {name: getattr(result, name) for name in names}
    report |= {"knots": result.family.knots} if hasattr(result.family, "knots") else {}
    report |= {"notes": result.notes, "peaks": [peak._asdict() for peak in result.peaks]}
    ends = (
        of_parameters(result, Request(**how), quiet=True)
        if CLASSICAL[result.method].distance
        else result.interval(**how)
    )
    report["interval"] = {name: how[name] for name in ("method", "level", "side")}
    report["interval"] |= {"ends": ends, "status": ends.status}
    if INTERVALS[how["method"]].resampled:
        refits = result.bootstrap(**{name: how[name] for name in ("resamples", "seed", "design") if name in how})
        fields = ("resamples", "seed", "stderr", "failed", "failures", "seconds")
        report["bootstrap"] = {name: getattr(refits, name) for name in fields}
    return report | {k: v for k, v in {"trace": result.trace, "note": result._note}.items() if v is not None}


def _predictions(result: Fit, args: argparse.Namespace, options: dict[str, Any]) -> list[dict[str, Any]]:
    if INTERVALS[options["method"]].natural_scale:
        options = options | {"method": "wald"}
    records = []
    for name, points, conditions in predictions.questions(result, args):
        found = predictions.predict(result, name, points, **options, **conditions)
        for at, value, low, high in zip(points, *map(common.flat, found), strict=True):
            records.append({"quantity": name, "at": at, **conditions, "value": value, "low": low, "high": high})
    return records


def _test(result: Fit, model: dict[str, Any], null: str, module: str | None) -> Any:
    """Fit the smaller model that `null` describes, and test it against `result`."""
    from jaxcensor.analysis.classical.fit import fit
    from jaxcensor.analysis.classical.likelihood_ratio import likelihood_ratio

    if "=" in null:
        smaller = model | {"fixed": model["fixed"] | common.assignments("--test", null)}
    else:
        family = common.family_named(null, common.load_module(module))
        foreign = set(result.family.names) - set(family.names)
        smaller = model | {"family": family, "fixed": {k: v for k, v in model["fixed"].items() if k not in foreign}}
    return likelihood_ratio(fit(result.sample, **smaller), result)
