"""Time and peak memory as n and pq grow. Memory is what NumPy allocates beyond the input."""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _common import parser, show
from _timing import full_fit, seconds

from cpfactor_sm import MatrixCPFactor, simulate


def peak_megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure(
    endog: np.ndarray, method: str = "unified", repeats: int = 3, **options: Any
) -> dict[str, float]:
    call = partial(full_fit, endog, method, **options)
    peak = peak_megabytes(call)
    return {
        "seconds": seconds(call, repeats),
        "peak MB": peak,
        "peak / input": peak * 1e6 / endog.nbytes,
    }


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    n, p, q = (300, 30, 30) if args.quick else (900, 80, 80)
    for method, signal in (("unified", 1.0), ("iv", 1.0), ("unified", 0.1)):
        rows = {}
        for shape in ((n, p, q), (10 * n, p, q), (n, round(p * 10**0.5), round(q * 10**0.5))):
            endog = simulate(*shape, 7, signal=signal, seed=0).endog
            rows[str(shape)] = row = measure(endog, method, 3 if signal == 1 else 1)
            row["time ratio"] = row["seconds"] / rows[str((n, p, q))]["seconds"]
        show(f"{method}, signal={signal} (targets: time ratio 10, peak / input 1.5)", rows, 3)
    endog = simulate(n, p, q, 7, seed=0).endog
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "endog.npy", endog)
        rows = {
            "memory-mapped": measure(np.load(Path(folder) / "endog.npy", mmap_mode="r")),
            "float32": measure(endog.astype(np.float32)),
            "float32, iv": measure(endog.astype(np.float32), "iv"),
            "threshold (target: 300 MB)": measure(endog, repeats=1, threshold="paper"),
        }
    show(f"Other inputs and options at {(n, p, q)}", rows, 3)
    rows = {}
    for reps in (50, 100) if args.quick else (100, 500):
        results = MatrixCPFactor(endog).fit(cov_kwds={"reps": reps, "progress": False})
        rows[f"{reps} replicates"] = {"peak MB": peak_megabytes(results.conf_int)}
    show(f"Bootstrap, for an input of {endog.nbytes / 1e6:.0f} MB", rows)
