"""Times public `jc.fit`, from NumPy arrays to estimates and standard errors.

Arguments: device, family, folder, replications, n. Prints one line of JSON, as the peers do.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxcensor as jc


@jc.family(shape=jc.positive, scale=jc.positive)
def five_lines(t: Any, shape: Any, scale: Any) -> Any:
    return -((t / scale) ** shape)


def main(device: str, name: str, folder: str, count: str, n: str, precision: str = "float64") -> None:
    shape = (int(count), int(n))
    lower, upper = (np.fromfile(Path(folder, end), count=np.prod(shape)).reshape(shape) for end in ("lower", "upper"))
    if len(lower) == 1:
        lower, upper = lower[0], upper[0]

    def timed() -> tuple[float, Any, Any]:
        began = time.perf_counter()
        fit = jc.fit(jc.Sample(lower, upper), five_lines if name == "five_lines" else name)
        params, stderr = fit.params, fit.stderr
        return time.perf_counter() - began, params, stderr

    with jc.using(device=device or None, precision=precision):
        first, params, stderr = timed()
        seconds = [timed()[0]]
        while sum(seconds) < 2.5:
            seconds.append(timed()[0])
    pair = (
        (params["meanlog"], params["sdlog"]) if name == "lognormal" else (np.log(params["scale"]), 1 / params["shape"])
    )
    result = {
        "rate": shape[0] / min(seconds),
        "first_s": first,
        "compile_s": first - min(seconds),
        "version": jc.__version__,
        "answers": np.column_stack(pair)[:2000].tolist(),
        "stderr": np.column_stack(list(stderr.values()))[:2000].tolist(),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
