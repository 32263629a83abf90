"""The time of a fit, in plain PCAs of the same data, timed in the same run."""

import multiprocessing
import warnings
from functools import partial
from time import perf_counter
from typing import Any

import pandas as pd
from _common import parser, show
from _timing import full_fit, plain_pca, seconds

from cpfactor_sm import MatrixCPFactor, loading_error, simulate

# (n, p, q, d): the target, and HDTSA 1.0.5 in plain PCAs as measured once on another machine.
SHAPES = {
    (400, 10, 10, 3): (2.0, 66.0),
    (600, 40, 40, 5): (0.3, 14.7),
    (900, 160, 10, 7): (0.3, 10.7),
    (900, 80, 80, 7): (0.3, 24.4),
}


def ratios(shape: tuple[int, ...], signal: float, seed: int) -> dict[str, float]:
    endog = simulate(*shape, signal=signal, seed=seed).endog
    calls = {"pca": partial(plain_pca, endog)}
    calls |= {method: partial(full_fit, endog, method) for method in ("unified", "iv")}
    # Interleaved rounds spread the machine's drift over all three.
    repeats = 30 if shape[0] == 400 else 2
    times = pd.DataFrame([{k: seconds(f, repeats) for k, f in calls.items()} for _ in range(3)])
    return {
        **times.drop(columns="pca").div(times["pca"], axis=0).median(),
        "ms": 1e3 * times["pca"].median(),
    }


def rival(tool: str, shape: tuple[int, ...]) -> dict[str, float]:
    """One fit by another tool, told the true d."""
    warnings.simplefilter("ignore")
    sim = simulate(*shape, seed=0)
    centred = sim.endog - sim.endog.mean(0)
    unit = seconds(partial(plain_pca, sim.endog), 5)
    rows: Any = None
    if tool == "parafac":
        from tensorly.decomposition import parafac

        start = perf_counter()
        rows = parafac(centred, shape[3], random_state=0).factors[1]
    else:
        from statsmodels.tsa.api import DynamicFactorMQ

        start = perf_counter()
        flat = centred.reshape(len(centred), -1)
        DynamicFactorMQ(flat, factor_multiplicities=shape[3], idiosyncratic_ar1=False).fit(
            disp=False
        )
    outcome = {tool: (perf_counter() - start) / unit}
    if rows is not None:
        outcome["parafac error"] = 100 * loading_error(sim.row_loadings, rows)
        for method in ("unified", "iv"):
            outcome[f"{method} error"] = 100 * loading_error(
                sim.row_loadings, full_fit(sim.endog, method)[1]
            )
    return outcome


def within_limit(tool: str, shape: tuple[int, ...], limit: float) -> dict[str, Any]:
    if tool == "DynamicFactorMQ" and shape[0] * (shape[1] * shape[2]) ** 2 > 2**30:
        return {tool: "not run: over 8 GB"}  # its filter keeps n matrices of pq x pq
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(rival, (tool, shape)).get(limit)
        except multiprocessing.TimeoutError:
            return {tool: f"over {limit:g} s"}
        except ImportError:
            return {tool: "needs the extra 'benchmarks'"}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=60, help="seconds for each other tool")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    shapes = dict(list(SHAPES.items())[: 1 if args.quick else None])
    for signal, seeds in ((1.0, 9), (0.1, 3)):
        rows = {}
        for shape, (target, hdtsa) in shapes.items():
            runs = pd.DataFrame(
                [ratios(shape, signal, s) for s in range(1 if args.quick else seeds)]
            )
            median = runs.median()
            row = {
                "PCA ms": median["ms"],
                "unified": median["unified"],
                "slowest": runs["unified"].max(),
            }
            row |= {"iv": median["iv"]}
            if signal == 1:
                row |= {
                    "target": target,
                    "iv target": 2 * target,
                    "HDTSA / unified": hdtsa / median["unified"],
                }
            rows[str(shape)] = row
        show(f"signal={signal}: median over seeds, in plain PCAs", rows, 2)
    endog = simulate(400, 10, 10, 3, seed=0).endog
    elapsed = seconds(lambda: MatrixCPFactor(endog).fit().summary(), 3)
    print(f"\nfit().summary() with 500 replicates at (400, 10, 10): {elapsed:.2f} s (target: 1)")
    if not args.quick:
        tools = "parafac", "DynamicFactorMQ"
        rows = {
            str(s): {k: v for t in tools for k, v in within_limit(t, s, args.limit).items()}
            for s in shapes
        }
        show("Other tools: time in plain PCAs, and 100 times the error in A", rows, 4)
