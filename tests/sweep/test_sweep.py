"""Every pair of a kind of family, a feature of the data and a question is refused by name or obeys the invariances.

JAXCENSOR_SWEEP_SEED chooses other data and other triples, and JAXCENSOR_SWEEP=whole makes every case a `REPEATED` one.
"""

import itertools
import json
import os
import subprocess
import sys
from functools import cache, reduce
from operator import or_
from pathlib import Path

import numpy as np
import pytest

from tests.sweep.models import FEATURES, KINDS
from tests.sweep.questions import CASES, PLANS, QUESTIONS, REPEATED, refusal

# Of a number's size, which allows for the solvers' tolerances; and of an interval's length, for other random draws.
EXACT, DRAWN = 1e-5, 0.5
# Between small work in NumPy and the same compiled, as the first process's may be once it has been repeated.
COMPILED = 1e-9


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """Of a kind: each case's outcome in every form, and how many programs the warm cache lacked."""
    folder, begun = tmp_path_factory.mktemp("cache"), set()

    def run(kind, state, seed):
        settings = {"JAXCENSOR_CACHE": "" if state == "off" else str(folder), "PYTHONHASHSEED": seed}
        settings["JAXCENSOR_COMPILE"] = "always" if state in ("cold", "warm") else ""
        command = [sys.executable, "-m", "tests.sweep.answers", kind, state]
        done = subprocess.run(command, cwd=Path(__file__).parents[2], env=os.environ | settings, capture_output=True)
        return json.loads(done.stdout) if done.returncode == 0 else pytest.fail(done.stderr.decode()[-2000:] or "crash")

    @cache
    def of(kind):
        # A process that has crashed is not run again for each case.
        assert kind not in begun
        begun.add(kind)
        first, cold, before = run(kind, "first", "2"), run(kind, "cold", "0"), set(folder.iterdir())
        later = [run(kind, "stored", "5"), run(kind, "warm", "6"), run(kind, "off", "1"), cold]
        outcomes = {case: reduce(or_, (each.get(case, {}) for each in later), first[case]) for case in first}
        return outcomes, len(set(folder.iterdir()) - before)

    return of


def faults(case, outcomes):
    given = outcomes["given"]
    if json.dumps(cold := outcomes.get("compiled, cold cache")) != json.dumps(outcomes.get("compiled, warm cache")):
        yield f"warm cache: {outcomes['compiled, warm cache']}, for {cold}"
    if phrases := refusal(*case):
        unnamed = (x for x in outcomes.items() if not any(words in x[1].get("refused", "") for words in phrases))
        yield from (f"{form}: {found}" for form, found in unnamed)
    elif case.question == "newton_raphson" and "no estimate" in given:
        # Its steps are undamped, by its definition.
        yield from (f"{form}: {found}" for form, found in outcomes.items() if not is_missing(found))
    elif "numbers" not in given or (np.isnan(given["numbers"][0]).any() and not given["warned"]):
        yield f"no answer: {given}"
    else:
        for form, found in outcomes.items():
            if (form, case.question) == ("time unit", "lindley_diagonal") and "time unit" in given["warned"]:
                continue
            pairs = zip(given["numbers"], found.get("numbers", []), strict="numbers" in found)
            if "numbers" not in found or not all(agree(case, form, *pair) for pair in pairs):
                yield f"{form}: {found}, for {given}"


def is_missing(found):
    return "no estimate" in found or np.isnan(found.get("numbers", 0)).all()


def agree(case, form, given, found):
    # A chain magnifies a difference in the last digit.
    if form.startswith(("compiled", "stored")) and case.question != "nuts":
        return np.allclose(found, given, COMPILED, COMPILED / 10, equal_nan=True)
    if case.asked.random:
        # A count of failures moves by whole units.
        length = np.ptp([x for x in given if np.isfinite(x)]) + 2 * (case.question == "predict_failures")
        return np.allclose(found, given, 0, DRAWN * length)
    return np.allclose(found, given, EXACT, EXACT / 10, equal_nan=True)


def marked(value, kind):
    return pytest.param(value, marks=[pytest.mark.core] * (kind == "catalogue"), id=str(value))


@pytest.mark.parametrize("case", [marked(case, case.kind) for case in sorted(CASES)])
def test_a_case_is_refused_by_name_or_has_one_answer(answers, case):
    assert not list(faults(case, answers(case.kind)[0][str(case)]))


@pytest.mark.parametrize("kind", [marked(kind, kind) for kind in KINDS])
def test_another_hash_seed_finds_every_program_in_the_cache(answers, kind):
    assert answers(kind)[1] == 0


@pytest.mark.core
def test_the_cases_cover_every_pair_and_answer_each_that_can_be():
    def pairs(cases):
        return {pair for case in cases for pair in itertools.combinations(case, 2) if "none" not in pair}

    every = [*itertools.product(KINDS, FEATURES, QUESTIONS), *itertools.product(KINDS, ["none"], PLANS)]
    assert pairs(CASES) == pairs(every)
    assert pairs(x for x in CASES if not refusal(*x)) == pairs(x for x in every if not refusal(*x))
    assert {word for case in REPEATED for word in case} == {word for case in every for word in case}
    in_core = {case.question for case in CASES if case.kind == "catalogue" and not refusal(*case)}
    assert in_core == {*QUESTIONS, *PLANS} - {"incidence"}
