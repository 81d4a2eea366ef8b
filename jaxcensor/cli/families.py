"""`jaxcensor families`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from jaxcensor import text
from jaxcensor.cli import common

if TYPE_CHECKING:
    from jaxcensor.families.family import Family

_LEGEND = """
Parameters are positive, but for those marked *, which may be any real number. Phi is the normal CDF.
A threshold lies below the first failure.
Add _cure to a name for a share `cured` that never fails. --module FILE.py checks your own families."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_module_argument(parser)


def run(args: argparse.Namespace) -> int:
    from jaxcensor.analysis.check_family import check_family
    from jaxcensor.families import CATALOGUE

    if args.module is None:
        if args.json:
            common.print_json({name: _described(family) for name, family in CATALOGUE.items()})
        else:
            print(text.table(["family", "parameters", "formula"], map(_row, CATALOGUE.values())), _LEGEND, sep="\n")
        return 0
    if not (own := common.own_families(names := common.load_module(args.module))):
        common.refuse_models(names)
        raise ValueError(f"{args.module} defines no family. Decorate a function with @jc.family(scale=jc.positive).")
    checks = {name: check_family(family) for name, family in own.items()}
    if args.json:
        found = {name: {"ok": c.ok, "problems": c.problems, "notes": c.notes} for name, c in checks.items()}
        common.print_json({name: _described(family) | found[name] for name, family in own.items()})
    else:
        print(*checks.values(), sep="\n")
    return 0 if all(checks.values()) else 1


def _formula(family: Family) -> str:
    return family.doc.partition("\n")[0]


def _described(family: Family) -> dict[str, Any]:
    return {"parameters": {name: c.name for name, c in family.parameters.items()}, "formula": _formula(family)}


def _row(family: Family) -> tuple[str, str, str]:
    names = ", ".join(name + "*" * (c.name == "real") for name, c in family.parameters.items())
    return family.name, names, _formula(family)
