"""`jaxcensor study`."""

from __future__ import annotations

import argparse
import contextlib
import sys
from typing import Any

from jaxcensor.cli import common, plotting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("file", nargs="?", metavar="FILE.toml", help="the study file")
    source.add_argument(
        "--example",
        metavar="NAME",
        help="middle_censoring_corrected, middle_censoring, interval_censoring or right_censoring",
    )
    parser.add_argument("--out", metavar="DIR", help="write the results here; running again resumes or extends")
    parser.add_argument("--replications", type=common.count, metavar="R", help="in each cell, in place of the file's")
    parser.add_argument("--seed", type=common.count, help="in place of the file's")
    parser.add_argument(
        "--cross-check", type=common.count, metavar="K", help="check each cell's first K samples by NUTS"
    )
    parser.add_argument("--keep", action="store_true", help="also write every replication's estimates, as Parquet")
    parser.add_argument(
        "--module", metavar="FILE.py", help="run this Python file and use its families, models and functions"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    parser.add_argument("--device", help="cpu, gpu or one of several, as in gpu:1 (default: all of JAX's default kind)")
    parser.add_argument("--precision", choices=["float64", "float32"], help="of the MLE's Newton steps")
    parser.add_argument("--threads", type=common.count, metavar="N", help="use at most this many CPU threads")
    parser.add_argument(
        "--chunk", type=common.count, metavar="R", help="replications in a chunk; no result depends on it"
    )
    common.add_greek_argument(parser)
    plotting.add_argument(parser, "the tables' measures")
    parser.add_argument("--show", action="store_true", help="check the study file and print it, without running it")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask. Install the package with its dask extra.") from None
    try:
        client = Client(address, set_as_default=False)
    except OSError:
        raise OSError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
    if not client.nthreads():
        print(f"jaxcensor: waiting for a worker; start one with `dask worker {address}`", file=sys.stderr)
    return client


def run(args: argparse.Namespace) -> None:
    from jaxcensor import engine
    from jaxcensor.study.definition import files

    if args.file is None and args.example is None:
        raise ValueError("Give a study file, or --example NAME.")
    if args.keep and args.out is None:
        raise ValueError("--keep writes a file, so it needs --out DIR.")
    text = files.read(args.file) if args.example is None else files.example(args.example)
    changes = {key: getattr(args, key) for key in ("replications", "seed", "cross_check")} | {
        "greek": common.greek(args)
    }
    changes = {key: value for key, value in changes.items() if value is not None}
    # A cluster's devices are its workers', which this machine need not have.
    with engine.using(None if args.scheduler else args.device, args.precision, args.threads):
        study = files.parse(text, args.file or args.example, common.load_module(args.module), changes)
        if args.show:
            print(text, end="")
            print(f"jaxcensor: {repr(study).strip('<>')}", file=sys.stderr)
            return
        with _client(args.scheduler) as client:
            options = {"keep": args.keep, "progress": not args.quiet, "chunk": args.chunk, "device": args.device}
            result = study.run(args.out, client, **options)
    if args.json:
        common.print_json(result.summary().to_dict("records"))
    else:
        print(result.tables())
    plotting.save(result, args.plot, study.measures)
    if args.out is not None:
        print(f"jaxcensor: results are in {args.out}", file=sys.stderr)
