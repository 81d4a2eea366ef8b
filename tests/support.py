"""Reference figures and data for the tests."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxcensor as jc

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
OUTSIDE = ROOT.parent / "shared" / "reference" / "data"
BUNDLED = ("cosmesis", "leukaemia", "cervical", "life_test")


def reference(name):
    """The independently computed figures in mle, bayes, regression or simulation."""
    return json.loads((REFERENCE / f"{name}.json").read_text())


def data(name):
    """A reference data set. Skips the test where its licence keeps it outside the checkout."""
    if name in BUNDLED:
        return getattr(jc.datasets, name)()
    path = (REFERENCE if name.startswith("hard_") else OUTSIDE) / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv may not be redistributed, and ../shared is absent")
    table = np.genfromtxt(path, delimiter=",", names=True)
    columns = {key: table[key] for key in table.dtype.names}
    times = {key: columns.pop(key, None) for key in ("lower", "upper", "count", "entry")}
    return jc.Sample(**times, covariates=columns or None)
