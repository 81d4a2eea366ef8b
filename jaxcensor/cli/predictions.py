"""--survival, --hazard, --quantile, --mean and --at, for `fit` and `bayes`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from jaxcensor import text
from jaxcensor.cli import common
from jaxcensor.errors import unknown

if TYPE_CHECKING:
    from jaxcensor.data.sample import Sample

_AT_POINTS = {
    "survival": ("T", "the share still working at time T"),
    "hazard": ("T", "the failure rate at time T"),
    "quantile": ("P", "the time by which a share P has failed; 0.1 is the B10 life"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("predictions", "All but --mean may be repeated.").add_argument
    for name, (metavar, purpose) in _AT_POINTS.items():
        add(f"--{name}", type=float, action="append", default=[], metavar=metavar, help=purpose)
    add("--mean", action="store_true", help="the mean life")
    add("--at", action="append", default=[], metavar="COLUMN=VALUE", help="a covariate of the unit to predict for")


def asked(args: argparse.Namespace) -> dict[str, list[Any]]:
    """The points of each quantity that was asked for. The mean has the one point None."""
    points = {name: getattr(args, name) for name in _AT_POINTS} | {"mean": [None] * args.mean}
    return {name: listed for name, listed in points.items() if listed}


def unit(args: argparse.Namespace, sample: Sample, drawn: bool = False) -> dict[str, Any] | None:
    """The covariates that --at gives, each read as its column's own type. `drawn` says that a curve is plotted."""
    needed = bool(args.formula and (drawn or asked(args)))
    if args.at and not needed:
        raise ValueError("--at is for a prediction (--survival, --hazard, --quantile or --mean) under a --formula.")
    if not needed or sample.covariates is None:
        return None
    if not args.at:
        raise ValueError("A regression predicts for a given unit: add --at COLUMN=VALUE for each covariate.")
    frame, row = sample.covariates, {}
    for assignment in args.at:
        name, _, value = (part.strip() for part in assignment.partition("="))
        if name not in frame.columns:
            raise ValueError(f"In --at: {unknown('column', name, map(str, frame.columns))}")
        seen = {str(x): x for x in frame[name].unique()}
        if value in seen:
            row[name] = seen[value]
        elif frame[name].dtype.kind not in "iuf":
            raise ValueError(f"In --at: {unknown(f'value of {name}', value, seen)}")
        else:
            row[name] = common.assignments("--at", assignment)[name]
    return row


def predict(result: Any, name: str, points: list[Any], **options: Any) -> Any:
    """One entry of `asked`, from a fit or a posterior."""
    return result.mean(**options) if name == "mean" else getattr(result, name)(points, **options)


def table(args: argparse.Namespace, records: list[dict[str, Any]], columns: dict[str, str]) -> str:
    """A row for each record. `columns` maps the records' keys to their headings."""
    rows = [
        (r["quantity"] + ("" if r["at"] is None else f"({r['at']:g})"), *(r[key] for key in columns)) for r in records
    ]
    return text.table([f"at {', '.join(args.at)}" if args.at else "prediction", *columns.values()], rows)
