"""`--plot FILE`."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import Any

_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def _target(text: str) -> Path:
    """Checked while parsing, so that a slip costs no long run."""
    path = Path(text)
    if path.suffix.lower() not in _FORMATS:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {str(path.parent)!r} does not exist")
    return path


def add_argument(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--plot", type=_target, metavar="FILE", help=f"draw {what} (.png, .pdf or .svg)")


def save(result: Any, path: Path | None, *args: Any, **options: Any) -> None:
    """Write `result.plot(...)` to `path`, if there is one."""
    if path is None:
        return
    os.environ.setdefault("MPLBACKEND", "Agg")
    figure = result.plot(*args, **options).figure
    figure.savefig(path, dpi=150)
    sys.modules["matplotlib.pyplot"].close(figure)
    print(f"jaxcensor: the plot is in {path}", file=sys.stderr)
