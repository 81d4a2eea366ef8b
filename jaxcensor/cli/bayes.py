"""`jaxcensor bayes`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from jaxcensor.analysis.methods import BAYES, CREDIBLE, having
from jaxcensor.cli import common, plotting, predictions, reading

if TYPE_CHECKING:
    from jaxcensor.analysis.bayes.result import Posterior
    from jaxcensor.estimators.bayes.losses import Loss


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_input_arguments(parser)
    common.add_model_arguments(parser)
    common.add_search_arguments(parser)

    add = parser.add_argument_group("posterior").add_argument
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=PRIOR",
        help="as in 'shape=gamma(2,1)' or 'scale=lognormal(3,1)'; one for each parameter, or jeffreys",
    )
    add(
        "--method",
        choices=BAYES,
        default="importance",
        metavar="NAME",
        help=f"{', '.join(BAYES)} (default: the first)",
    )
    add("--design", metavar="KIND:KEY=VALUE,...", help="for --prior jeffreys: the censoring, as in type_2:failures=10")
    add("--draws", type=common.count, metavar="N", help="for importance and nuts (default: 4000)")
    add("--chains", type=common.count, metavar="N", help="for nuts (default: 4)")
    add("--seed", type=common.count, default=0, help="default: 0")
    add("--cross-check", action="store_true", help="compare importance sampling with NUTS; status 1 unless they agree")

    add = parser.add_argument_group("answers").add_argument
    add(
        "--loss",
        action="append",
        default=[],
        help="also estimate under 'linex(0.6)' or 'entropy(-0.7)'; may be repeated",
    )
    add("--interval", choices=CREDIBLE, help="default: hpd")
    add("--level", type=float, default=0.95, help="default: 0.95")
    predictions.add_arguments(parser)
    common.add_latex_arguments(parser)
    plotting.add_argument(parser, "the marginal posteriors")


def run(args: argparse.Namespace) -> int:
    from jaxcensor.analysis.bayes.cross_check import cross_check
    from jaxcensor.analysis.bayes.posterior import posterior
    from jaxcensor.arguments import checked_level
    from jaxcensor.estimators.bayes.losses import as_loss

    _refuse_idle_options(args)
    level, losses = checked_level(args.level), list(dict.fromkeys(map(as_loss, [None, *args.loss])))
    sample, options = reading.load_sample(args), common.model_options(args)
    options |= {"prior": _priors(args.prior), "seed": args.seed, "design": common.design(args)} | common.search_options(
        args
    )
    options |= {name: getattr(args, name) for name in ("draws", "chains") if getattr(args, name) is not None}
    unit = predictions.unit(args, sample)
    check = cross_check(sample, level=level, **options) if args.cross_check else None
    result = posterior(sample, method=args.method, **options) if check is None else getattr(check, args.method)
    kind = args.interval or "hpd"
    predicted = _predictions(result, args, losses, {"level": level, "method": kind, "covariates": unit})
    futures = predictions.futures(result, args, covariates=unit)

    if args.json:
        report = _report(result, losses, level, kind) | {"predictions": predicted, "prediction_intervals": futures}
        if check is not None:
            rows = [row._asdict() for row in check.rows]
            report["cross_check"] = {"agrees": check.agrees, "verdict": check.verdict, "rows": rows}
        common.print_json(report)
    else:
        print(result.summary(level, losses, kind))
        if predicted:
            columns = {"value": "estimate", "low": f"{100 * level:g}% {'HPD ' * (kind == 'hpd')}low", "high": "high"}
            columns = {"loss": "loss"} | columns | {"status": "status"}
            print("\n" + predictions.table(args, predicted, {k: v for k, v in columns.items() if k in predicted[0]}))
        predictions.print_futures(args, futures)
        if check is not None:
            print("\nCross-check\n" + check.summary().partition("\n\n")[2])
    common.save_latex(result, args, level, losses, kind)
    if check is None:
        plotting.save(result, args.plot, level=level)
        return 0
    plotting.save(check, args.plot)
    return int(not check.agrees)


def _refuse_idle_options(args: argparse.Namespace) -> None:
    sampled, with_points = having(BAYES, "random"), having(BAYES, "has_points")
    for flag, given, methods in [
        ("--cross-check", args.cross_check, sampled),
        ("--draws", args.draws is not None, sampled),
        ("--chains", args.chains is not None and not args.cross_check, having(BAYES, "has_chains")),
        ("--interval", args.interval, with_points),
        ("--plot", args.plot, with_points),
    ]:
        if given and args.method not in methods:
            raise ValueError(f"{flag} needs --method {' or '.join(methods)}, not {args.method}.")


def _priors(assignments: list[str]) -> dict[str, str] | str:
    if assignments == ["jeffreys"]:
        return "jeffreys"
    priors: dict[str, str] = {}
    for assignment in assignments:
        name, _, prior = (part.strip() for part in assignment.rpartition("="))
        if not name:
            raise ValueError(f"--prior takes NAME=PRIOR, such as 'shape=gamma(2,1)', got {assignment!r}.")
        if name in priors:
            raise ValueError(f"--prior is given twice for {name}.")
        priors[name] = prior
    return priors


def _report(result: Posterior, losses: list[Loss], level: float, kind: str) -> dict[str, Any]:
    """`estimate` and `sd` warn of what `assess` only labels."""
    report: dict[str, Any] = {"data": result.sample.describe(), "family": result.family.name}
    report |= {k: getattr(result, k) for k in ("method", "prior", "status", "sd")}
    report |= {"sd_status": result.assess().sd_status, "diagnostics": result.diagnostics, "estimates": {}}
    for loss in losses:
        found = result.assess(loss)
        report["estimates"][str(loss)] = {"value": result.estimate(loss), "error": found.error, "status": found.status}
    if result._plan.has_intervals:
        report["interval"] = {"method": kind, "level": level, "ends": result.interval(level, kind)}
    return report


def _predictions(
    result: Posterior, args: argparse.Namespace, losses: list[Loss], options: dict[str, Any]
) -> list[dict[str, Any]]:
    records = []
    for name, points, conditions in predictions.questions(result, args):
        for loss in losses:
            found = predictions.predict(result, name, points, loss=loss, **options, **conditions)
            ends = ("low", "high") if result._plan.has_intervals else ()
            columns = {key: common.flat(getattr(found, key)) for key in ("value", *ends, "status")}
            for i, at in enumerate(points):
                record = {"quantity": name, "at": at, **conditions, "loss": str(loss)}
                records.append(record | {k: v[i] for k, v in columns.items()})
    return records
