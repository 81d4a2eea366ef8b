"""`jaxcensor plan`."""

from __future__ import annotations

import argparse
from typing import Any

from jaxcensor.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--family", help="see `jaxcensor families` (default: weibull, or a module's only family)")
    common.add_module_argument(parser)
    add("--params", required=True, metavar="NAME=VALUE,...", help="the planning values, as in shape=2,scale=1000")
    add(
        "--design", required=True, metavar="KIND:KEY=VALUE,...", help="the plan to improve, as in 'grouped:times=[1,2]'"
    )
    add("--n", "-n", type=common.count, required=True, help="the units on test")
    add("--criterion", default="determinant", help="determinant (default), trace, or an estimand like 'quantile(0.1)'")
    add("--duration", type=float, metavar="T", help="the limit on the test's length")
    add("--precision", type=float, metavar="SHARE", help="also give the units for an interval of +- this share")
    add("--level", type=float, default=0.95, help="of that interval (default: 0.95)")
    add("--confirm", type=common.count, metavar="R", help="check the gain on R simulated samples")
    add("--seed", type=common.count, default=0, help="default: 0")


def run(args: argparse.Namespace) -> None:
    from jaxcensor.analysis.planning.optimal import optimal_design
    from jaxcensor.study.definition.files import design_from

    names, params = common.load_module(args.module), common.assignments("--params", args.params)
    family, design = common.family_named(args.family, names), design_from(args.design, names)
    plan = optimal_design(family, params, design, args.n, args.criterion, duration=args.duration, seed=args.seed)
    report: dict[str, Any] = {
        "design": repr(plan.design),
        "constants": plan.design.constants(),
        "given": repr(plan.given),
    }
    report |= {key: getattr(plan, key) for key in ("criterion", "value", "given_value", "gain", "duration", "search")}
    lines = [str(plan.summary())]
    if args.precision is not None:
        size = report["sample_size"] = plan.sample_size(args.precision, args.level)
        lines.append(f"A {100 * args.level:g}% interval of +-{100 * args.precision:g}% needs {size:,} units.")
    if args.confirm is not None:
        found = plan.confirm(args.confirm)
        report["confirmation"] = found._asdict()
        lines.append(
            f"In {found.replications:,} simulated samples the gain is {found.gain:.3g} (Monte Carlo error "
            f"{found.gain_mcse:.2g}); {found.failed[0]:,} and {found.failed[1]:,} had no estimate."
        )
    if args.json:
        common.print_json(report)
    else:
        print("\n".join(lines))
