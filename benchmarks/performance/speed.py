"""The time of a fit, in plain PCAs of the same data, timed in the same run."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common.designs import model, realistic
from benchmarks.common.study import parser, show
from benchmarks.finance.fama_french import panels, read
from benchmarks.performance.timing import full_fit, plain_pca, seconds
from cpfactor_sm import MatrixCPFactor, simulate

SHAPES = (600, 40, 40), (900, 160, 10), (900, 80, 80)
METHODS = "unified", "iv", "ml"


def ratios(endog: np.ndarray, rival: bool = False) -> pd.Series:
    calls = {"PCA": partial(plain_pca, endog)}
    calls |= {method: partial(full_fit, endog, method) for method in METHODS}
    # Interleaved rounds spread the machine's drift over all of them.
    times = pd.DataFrame([{k: seconds(f, 3) for k, f in calls.items()} for _ in range(3)])
    found = times.div(times.pop("PCA"), axis=0).median()
    if rival:
        from tensorly.decomposition import parafac

        theirs = seconds(lambda: parafac(endog - endog.mean(0), 3, random_state=0), 1)
        found["parafac / ml"] = theirs / times["ml"].median()
    return found


def import_seconds(statement: str) -> float:
    program = f"import time; start = time.time(); {statement}; print(time.time() - start)"
    return float(
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    )


def whole_job(endog: np.ndarray) -> None:
    results = model(endog, standardize=True).fit("ml", cov_kwds={"progress": False})
    results.summary(), results.get_forecast(6)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--panels", type=Path, help="a folder of .npz panels, as for panels.py")
    options.add_argument("--fama-french", type=Path, help="the FILE of fama_french.py")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    shapes, seeds = (SHAPES[:1], range(1)) if args.quick else (SHAPES, range(3))
    rows = {
        str(x): pd.DataFrame(
            [ratios(realistic("white", s, x[1:], n=x[0])[0], True) for s in seeds]
        ).median()
        for x in shapes
    }
    show("Noisy data (targets: unified 0.6, ml 1.5, parafac / ml 4)", rows, 2)
    show(
        "The paper's design, d = 5",
        {str(x): ratios(simulate(*x, 5, seed=0).endog) for x in shapes},
        2,
    )
    statements = "import pandas, scipy.linalg", "from cpfactor_sm import MatrixCPFactor"
    times = np.array([[import_seconds(x) for x in statements] for _ in range(5)])
    print(
        f"\nImport, over pandas and scipy.linalg: {np.median(times[:, 1] / times[:, 0]):.2f} "
        "(target: 1.6)"
    )
    if args.fama_french:
        endog = panels(*read(args.fama_french))["market subtracted"]
        fits = {"default": {}, "ml": {"method": "ml"}, "ml, rank=2": {"method": "ml", "rank": 2}}
        times = {
            k: seconds(lambda x=x: MatrixCPFactor(endog).fit(**x).summary(), 3)
            for k, x in fits.items()
        }
        show(
            "fit().summary() on Fama-French (target: 15)",
            {k: {"seconds": x, "ratio": x / times["default"]} for k, x in times.items()},
            2,
        )
    if args.panels:
        rows = {}
        for path in sorted(args.panels.glob("*.npz")):
            endog = np.load(path)["values"].astype(float)
            cell = {"PCA ms": 1e3 * seconds(partial(plain_pca, endog), 3)}
            for method in METHODS if endog.ndim == 3 else ["ml"]:
                cell[f"{method} ms"] = 1e3 * seconds(lambda y=endog, m=method: model(y).fit(m), 1)
            rows[path.stem] = cell | {
                "ml, summary, forecast s": seconds(partial(whole_job, endog), 1)
            }
        show("Real panels", rows)
