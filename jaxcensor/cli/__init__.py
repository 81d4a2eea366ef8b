"""The `jaxcensor` command: arguments in, text and files out.

A command's module has `add_arguments(parser)` and `run(args)`, and imports JAX only inside `run`.
"""

from __future__ import annotations

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from jaxcensor import __version__
from jaxcensor.errors import ApproximationWarning, EstimationError

_COMMANDS = {
    "fit": "estimate a distribution by maximum likelihood or another classical method",
    "bayes": "estimate a distribution by a Bayes method",
    "study": "run a simulation study",
    "results": "print the tables of a study from its folder alone",
    "plan": "find the best inspection times, stopping time or removals for a test",
    "compare": "rank families by information criteria",
    "families": "list the families with their formulas, or check your own",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxcensor", description="Lifetime distributions from censored data.")
    parser.add_argument("--version", action="version", version=f"jaxcensor {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        module = import_module(f"jaxcensor.cli.{name}")
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print JSON in place of a table")
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxcensor: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 1 when the data have no estimate and 2 for bad input."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", ApproximationWarning)
        warnings.showwarning = _show_warning
        try:
            return args.run(args) or 0
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except KeyboardInterrupt:
            print("jaxcensor: interrupted", file=sys.stderr)
            return 130
        except (EstimationError, ValueError, OSError, ImportError, MemoryError) as error:
            print(f"jaxcensor: {error}", file=sys.stderr)
            return 1 if isinstance(error, EstimationError) else 2


def console() -> int:
    """The installed program, which owns its process."""
    # Importing JAX and tracing make many objects and little garbage: frequent collections only slow the start.
    gc.set_threshold(1_000_000)
    status = main()
    # Nor is there anything to collect on the way out.
    gc.freeze()
    return status
