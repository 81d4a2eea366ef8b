"""Tells whether a user's functions are still those of a folder, when their digests cannot.

A new JAX or jaxcensor traces the same function differently, and no trace shows the body of a callback. So each
cell's first chunk is computed again, and compared with the stored one.
"""

from __future__ import annotations

import contextlib
import warnings
from typing import Any, Literal

import numpy as np

from jaxcensor.errors import ApproximationWarning
from jaxcensor.study.definition.estimators import Bayes
from jaxcensor.study.measures.reduction import HALF
from jaxcensor.study.measures.totals import Totals
from jaxcensor.study.running import workers
from jaxcensor.study.store.folder import Folder, versions

Verdict = Literal["same", "unclear", "different"]
# In standard deviations of the estimates: the solver's tolerance, and the noise of other posterior draws.
_EXACT, _DRAWN = 1e-5, 0.2
# Among the series of `Totals.moments`, the squared standard errors and the lengths.
_SPREADS = [3, 5]


def confirm(folder: Folder, work: workers.Work, client: Any, opaque: set[str]) -> None:
    """Accept the folder, warn, or refuse it. `opaque` names the kinds of callback in the user's functions."""
    plan = work.plan
    stored = dict(filter(None, map(folder.first, range(len(plan.cells)))))
    drawn = [isinstance(e.given, Bayes) and e.options["plan"].random for e in plan.estimators for _ in e.estimands]
    unclear, one_release = [], folder.one_release
    with contextlib.closing(workers.results(work._replace(keep=False), iter(stored), client)) as computed:
        for span, chunk in computed:
            for output, (estimator, estimand) in enumerate(plan.outputs):
                # With the same versions the same draws are made, and nothing but an edit explains a difference.
                reproducible = one_release and chunk.versions in (None, versions())
                tolerance = _DRAWN if drawn[output] and not reproducible else _EXACT
                verdict = compare(stored[span], chunk.totals, output, tolerance)
                place = f"{estimand} by {estimator} in cell {span.cell}"
                if verdict == "different" or (verdict == "unclear" and reproducible):
                    raise ValueError(
                        f"{folder.path} holds a different study: it differs in a function of yours, since computing "
                        f"its first replications again gives other estimates of {place}. Restore the function, or "
                        "give another folder."
                    )
                unclear += [place] * (verdict == "unclear")
    if unclear:
        warnings.warn(
            f"It cannot be confirmed that your functions are those that {folder.path} was begun with: computed "
            f"again, a few of its estimates of {unclear[0]} differ. A newer release may have corrected them. If "
            "you changed a function, give another folder.",
            ApproximationWarning,
            stacklevel=4,
        )
    elif opaque and stored:
        warnings.warn(
            f"A function of yours runs Python through {min(opaque)}, so it cannot be checked for edits since "
            f"{folder.path} was begun. The first chunk of each cell comes out as before. If you changed what it "
            "calls, give another folder.",
            stacklevel=4,
        )
    folder.confirm()


def compare(old: Totals, new: Totals, output: int, tolerance: float) -> Verdict:
    """Whether two runs of the same replications gave the same errors, the same for most, or others."""
    (count, mean, squares), (new_count, new_mean, new_squares) = old.moments[output, 0, :3], new.moments[output, 0, :3]
    sd, new_sd = np.sqrt(squares / max(count, 1)), np.sqrt(new_squares / max(new_count, 1))
    if count == new_count and max(abs(mean - new_mean), abs(sd - new_sd)) <= tolerance * (sd or abs(mean)):
        # The standard errors and the intervals' lengths are a user's to edit as well.
        then, now = (x.moments[output, _SPREADS, :2] for x in (old, new))
        return "same" if np.allclose(then, now, rtol=max(tolerance, 1e-3), atol=0, equal_nan=True) else "unclear"
    before, after = (
        {b: n for b, n in zip(x.bins, x.counts, strict=True) if b // (2 * HALF) == output} for x in (old, new)
    )
    moved = sum(max(n - after.get(b, 0), 0) for b, n in before.items())
    # Unrelated errors would leave about this many of the old ones without a partner in their bin.
    unrelated = sum(np.sqrt(n / np.pi) for n in before.values())
    return "different" if moved > unrelated / 2 and tolerance == _EXACT else "unclear"
