"""`jaxcensor fit`."""

from __future__ import annotations

import argparse

from jaxcensor.cli import common, reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_input_arguments(parser)
    common.add_model_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcensor.classical.fitting import fit

    result = fit(reading.load_sample(args), **common.model_options(args))
    if args.json:
        common.print_json({"params": result.params, "stderr": result.stderr, "loglik": result.loglik})
    else:
        print(result.summary())
