"""The import check keeps the layers in order. This keeps traced code and host code apart."""

import re

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "jaxcensor"


def matching(layer, pattern):
    return [path.name for path in (PACKAGE / layer).rglob("*.py") if re.search(pattern, path.read_text(), re.MULTILINE)]


@pytest.mark.core
@pytest.mark.parametrize("layer", ["cli", "report", "study", "analysis"])
def test_host_code_holds_no_kernel(layer):
    assert matching(layer, r"\blax\.|jax\.(vmap|jacfwd|grad|jvp)\(") == []


@pytest.mark.core
@pytest.mark.parametrize("layer", ["estimators", "likelihood", "numerics"])
def test_traced_code_neither_warns_nor_reports_a_missing_estimate(layer):
    assert matching(layer, r"import warnings|EstimationError|raise_unless_ok") == []
