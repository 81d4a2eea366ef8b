"""`jaxcensor compare`."""

from __future__ import annotations

import argparse
import re

from jaxcensor.cli import common, plotting, reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_input_arguments(parser)
    parser.add_argument(
        "--families",
        "--family",
        action="append",
        metavar="A,B,...",
        help="names from `jaxcensor families`, or all (default: seven usual ones, and those of --module)",
    )
    parser.add_argument(
        "--criterion", choices=["aic", "aicc", "bic", "hqic"], default="aic", help="rank by (default: aic)"
    )
    common.add_module_argument(parser)
    common.add_search_arguments(parser, start=False)
    common.add_regression_arguments(parser)
    common.add_simulation_arguments(parser)
    parser.add_argument("--seed", type=common.count, default=0, help="of --goodness (default: 0)")
    common.add_latex_arguments(parser)
    plotting.add_argument(parser, "the best families over the data's own curve")


def run(args: argparse.Namespace) -> int:
    from jaxcensor.analysis.classical.compare import EVERY, USUAL, compare

    options = common.regression_options(args)
    if args.plot and args.formula:
        raise ValueError("A regression has a curve for each unit. Draw one with jaxcensor fit --plot FILE --at ...")
    defined = common.load_module(args.module)
    if not (own := common.own_families(defined)) and args.families is None:
        common.refuse_models(defined)
    names = (
        [*USUAL, *own]
        if args.families is None
        else re.findall(r"[^,( ]+(?:\((?:[^()]|\([^()]*\))*\))?", ",".join(args.families))
    )
    expanded = [each for name in names for each in ([*EVERY, *own] if name == "all" else [name])]
    families = [common.family_named(name, defined) for name in expanded]
    options |= {"goodness": args.goodness, **common.simulation_options(args)}
    result = compare(reading.load_sample(args), families, criterion=args.criterion, search=args.search, **options)
    if args.json:
        params = {name: fit.params for name, fit in result.fits.items()}
        records = [record | {"params": params.get(record["family"])} for record in result.records()]
        report = {"data": result.sample.describe(), "criterion": result.criterion, "best": result.best}
        common.print_json(report | {"families": records})
    else:
        print(result.summary())
    if not result.fits:
        return 1
    common.save_latex(result, args)
    plotting.save(result, args.plot)
    return 0
