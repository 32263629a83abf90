"""Time and peak memory as n and pq grow. Memory is what NumPy allocates beyond the input."""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common.designs import realistic
from benchmarks.common.study import parser, show
from benchmarks.performance.timing import full_fit, seconds
from cpfactor_sm import MatrixCPFactor, simulate


def peak_megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def grow(n: int, p: int, q: int) -> dict[str, tuple[int, ...]]:
    wide = n, round(p * 10**0.5), round(q * 10**0.5)
    return {"base": (n, p, q), "10 n": (10 * n, p, q), "10 cells": wide}


def forecast(endog: np.ndarray) -> None:
    results = MatrixCPFactor(endog).fit("ml")
    results.get_forecast(6), results.nowcast(np.where(endog[:1] > 0, endog[1:2], np.nan))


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
    for base in [(n, p, q)] if args.quick else [(600, 40, 40), (900, 160, 10), (n, p, q)]:
        rows = {}
        for grown, shape in grow(*base).items():
            endog = realistic("white", 0, shape[1:], n=shape[0])[0]
            for method in ("unified", "iv", "ml"):
                rows[method, grown] = row = measure(endog, method, 5 if grown == "base" else 1)
                row["time ratio"] = row["seconds"] / rows[method, "base"]["seconds"]
        show(f"Noisy data from {base} (target: time ratio 12)", dict(sorted(rows.items())), 2)
    rows = {}
    for grown, shape in grow(*((100, 8, 8) if args.quick else (600, 20, 20))).items():
        call = partial(forecast, realistic("macro", 0, shape[1:], n=shape[0])[0])
        rows[grown] = {
            "seconds": seconds(call, 3 if grown == "base" else 1),
            "peak MB": peak_megabytes(call),
        }
    show('"ml" with the full rule, six steps and a nowcast, from (600, 20, 20)', rows, 2)
    endog = simulate(n, p, q, 7, seed=0).endog
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "endog.npy", endog)
        rows = {
            "memory-mapped": measure(np.load(Path(folder) / "endog.npy", mmap_mode="r")),
            "float32": measure(endog.astype(np.float32)),
            "float32, iv": measure(endog.astype(np.float32), "iv"),
        }
    show(f"Other inputs and options at {(n, p, q)}", rows, 3)
    rows = {}
    MatrixCPFactor(endog[:60]).fit(cov_kwds={"reps": 5}).conf_int()  # so that no import is counted
    for reps in (50, 100) if args.quick else (100, 500):
        results = MatrixCPFactor(endog).fit(cov_kwds={"reps": reps, "progress": False})
        rows[f"{reps} replicates"] = {"peak MB": peak_megabytes(results.conf_int)}
    show(f"Bootstrap, for an input of {endog.nbytes / 1e6:.0f} MB", rows)
