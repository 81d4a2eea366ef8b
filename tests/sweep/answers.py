"""Answers one kind's cases in a process: python -m tests.sweep.answers KIND first|stored|cold|warm|off [QUESTION...]"""

import json
import sys
import time
import warnings
from dataclasses import replace

import numpy as np

import jaxcensor as jc
from tests.sweep.questions import CASES, PLANS, REPEATED


def outcome(case, setting):
    """The numbers and their warnings; or else a refusal, or why there is no estimate."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("always", jc.ApproximationWarning)
            found = case.asked.ask(setting)
    except jc.EstimationError as error:
        return {"no estimate": str(error)}
    except ValueError as error:
        return {"refused": str(error)}
    except Exception as error:
        return {"crashed": repr(error)[:500]}
    numbers = [np.ravel(x[-1] if setting.batch else x).tolist() for x in found]
    return {"numbers": numbers, "warned": " ".join(str(warning.message) for warning in caught)}


def settings(case, cache):
    """With the cache off the sample is one of a batch, where it can be."""
    given = case.setting
    if cache == "off":
        return {"batch, cache off": replace(given, batch=case.question not in ("nuts", *PLANS))}
    if cache == "stored":
        return {"stored": given}
    if cache != "first":
        return {f"compiled, {cache} cache": given}
    return {"given": given} | {k: x for k, x in given.forms().items() if k == "time unit" or case.question not in PLANS}


def main(kind, cache, *questions):
    found = {}
    for case in sorted(CASES if cache == "first" else REPEATED):
        if case.kind == kind and case.question in (questions or [case.question]):
            began = time.process_time()
            found[str(case)] = {form: outcome(case, setting) for form, setting in settings(case, cache).items()}
            print(f"{case} {cache} {time.process_time() - began:.1f} s", file=sys.stderr, flush=True)
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
