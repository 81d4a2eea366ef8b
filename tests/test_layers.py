"""What the import check cannot see: traced code in host layers, and modules that are named by a string."""

import re
import tomllib

import pytest

from jaxcensor.analysis.methods import BAYES, CLASSICAL, INTERVALS
from tests.support import ROOT

PACKAGE = ROOT / "jaxcensor"
ORDER = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
DEPTH = {name: depth for depth, layer in enumerate(ORDER) for name in layer.split(" | ")}


def matching(layer, pattern):
    return [path.name for path in (PACKAGE / layer).rglob("*.py") if re.search(pattern, path.read_text(), re.MULTILINE)]


@pytest.mark.core
@pytest.mark.parametrize("layer", ["cli", "report", "study", "analysis", "search"])
def test_host_code_holds_no_kernel(layer):
    assert matching(layer, r"\blax\.|jax\.(vmap|jacfwd|grad|jvp)\(") == []


@pytest.mark.core
@pytest.mark.parametrize("layer", ["estimators", "likelihood", "numerics", "lifetime/likelihood"])
def test_traced_code_neither_warns_nor_reports_a_missing_estimate(layer):
    # A model's guide runs on the host, and words the error for a search that has failed.
    assert set(matching(layer, r"import warnings|EstimationError|raise_unless_ok")) <= {"guide.py"}


@pytest.mark.core
def test_every_kernel_named_in_the_tables_loads_from_below_them():
    for method in (*CLASSICAL.values(), *INTERVALS.values(), *BAYES.values()):
        for kernel in (method.kernel, getattr(method, "summary", method.kernel)):
            layer = kernel.__module__.split(".")[1]
            assert callable(kernel) and DEPTH[layer] > DEPTH["analysis"], method.name
            assert (layer == "lifetime") == getattr(method, "for_families", False), method.name


def test_only_public_names_commands_and_kernels_are_imported_by_a_string():
    found = {x for x in PACKAGE.rglob("*.py") if re.search(r"import_module\(f?.jaxcensor|__import__", x.read_text())}
    assert found == {PACKAGE / name for name in ("__init__.py", "cli/__init__.py", "estimators/methods.py")}
