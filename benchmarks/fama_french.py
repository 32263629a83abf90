"""The paper's Fama-French table: 240 rolling forecasts of the 10 x 10 portfolios.

FILE is the sample as HDTSA ships it, as CSV (DATE, MKT.RF, S1.BE1, ...), or a folder that holds
the two zip files of French's library.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import parser, show
from _timing import seconds
from statsmodels.tsa.stattools import levinson_durbin

from cpfactor_sm import Forecaster, MatrixCPFactor, baselines, datasets, rolling_forecast

# The paper's rRMSE: CAPM at one and two steps, then market subtracted at one and two steps.
PAPER = {
    "unified": (3.4302, 3.4297, 3.4905, 3.4869),
    "refined(1)": (3.4485, 3.4488, 3.5146, 3.5142),
    "refined(2)": (3.4408, 3.4378, 3.4947, 3.4912),
    "cPCA(1)": (3.4402, 3.4436, 3.5293, 3.5239),
    "cPCA(2)": (3.4361, 3.4362, 3.4987, 3.4920),
    "HOPE(1)": (3.4423, 3.4447, 3.5255, 3.5208),
    "HOPE(2)": (3.4373, 3.4370, 3.4862, 3.4700),
    "FAC(1,1)": (3.4482, 3.4505, 3.5057, 3.5018),
    "FAC(2,1)": (3.4610, 3.4627, 3.5165, 3.5105),
    "TOPUP": (3.4597, 3.4602, 3.5268, 3.5269),
    "TIPUP": (3.4669, 3.4641, 3.5303, 3.5294),
    "MAR": (3.4669, 3.4401, 3.5154, 3.4959),
    "TS-PCA": (3.4710, 3.4626, 3.5244, 3.5124),
    "UniAR": (3.4895, 3.4873, 3.5470, 3.5413),
    "zero": (np.nan,) * 4,
}


def cp(method: str, rank: Any, **options: Any) -> Forecaster:
    return Forecaster(MatrixCPFactor, method=method, rank=rank, **{"cell_means": False, **options})


def tucker(method: str, rank: tuple[int, int], **options: Any) -> Forecaster:
    options = {"cell_means": False, "iterate": method != "fac", **options}
    return Forecaster(baselines.TuckerFactor, method=method, rank=rank, **options)


def likelihood_mar(window: np.ndarray, steps: int) -> np.ndarray:
    """MAR(1) by maximum likelihood with a Kronecker error covariance, from least squares."""
    start = baselines.MAR(window, cell_means=False).fit()
    coefs, covs = [start.row_coef, start.col_coef], [np.eye(k) for k in window.shape[1:]]
    for _ in range(30):
        for side, data in enumerate((window, window.swapaxes(1, 2))):
            mixed, precision = data[:-1] @ coefs[1 - side].T, np.linalg.inv(covs[1 - side])
            weighted = (mixed @ precision).swapaxes(1, 2)
            coefs[side] = (data[1:] @ weighted).sum(0) @ np.linalg.inv((mixed @ weighted).sum(0))
            errors = data[1:] - coefs[side] @ mixed
            covs[side] = (errors @ precision @ errors.swapaxes(1, 2)).mean(0) / len(precision)
    powers = [[np.linalg.matrix_power(c, h + 1) for c in coefs] for h in range(steps)]
    return np.array([left @ window[-1] @ right.T for left, right in powers])


def yule_walker_ar(window: np.ndarray, steps: int) -> np.ndarray:
    """One AR a cell by Yule-Walker, with AIC over the orders 0 to 10 log10(n), as in R's ar()."""
    n, most = len(window), int(10 * np.log10(len(window)))
    out = np.empty((steps, *window.shape[1:]))
    for i, j in np.ndindex(window.shape[1:]):
        mean = window[:, i, j].mean()
        path = list(window[:, i, j] - mean)
        *_, variances, coefs = levinson_durbin(np.array(path), most)
        variances[0] = np.var(path)
        order = np.argmin(n * np.log(variances) + 2 * np.arange(most + 1))
        for _ in range(steps):
            path.append(coefs[1 : order + 1, order] @ path[: -order - 1 : -1])
        out[:, i, j] = np.array(path[n:]) + mean
    return out


def yule_walker_factor(method: str, lags: int, window: np.ndarray, steps: int) -> np.ndarray:
    """A one-factor CP model whose factor is forecast by `yule_walker_ar`."""
    results = MatrixCPFactor(window, cell_means=False).fit(method, rank=1, lags=lags)
    pattern = results.row_loadings @ results.col_loadings.T
    return yule_walker_ar(results.factors[:, :, None], steps) * pattern


FORECASTERS = {
    "unified": cp("unified", (2, 2, 1)),
    **{f"refined({d})": cp("refined", d, lags=10) for d in (1, 2)},
    **{f"{key}({d})": cp(key.lower(), d) for key in ("cPCA", "HOPE") for d in (1, 2)},
    **{f"FAC({k},1)": tucker("fac", (k, 1)) for k in (1, 2)},
    **{key: tucker(key.lower(), (2, 2)) for key in ("TOPUP", "TIPUP")},
    "MAR": Forecaster(baselines.MAR, cell_means=False),
    "TS-PCA": baselines.TSPCA,
    "UniAR": baselines.CellAR,
}
# Choices that the paper leaves open, tried where a column differs from it.
VARIANTS = {
    "refined(1): Yule-Walker": partial(yule_walker_factor, "refined", 10),
    **{f"{k}(1): Yule-Walker": partial(yule_walker_factor, k.lower(), 1) for k in ("cPCA", "HOPE")},
    "HOPE(2): cell means": cp("hope", 2, cell_means=True),
    "HOPE(2): order 1": cp("hope", 2, var_order=1),
    "FAC(2,1): cell means": tucker("fac", (2, 1), cell_means=True),
    "FAC(2,1): transposed": tucker("fac", (1, 2)),
    "FAC(2,1): orders to 12": tucker("fac", (2, 1), maxlags=12),
    **{f"{k}: cell means": tucker(k.lower(), (2, 2), cell_means=True) for k in ("TOPUP", "TIPUP")},
    "MAR: likelihood": likelihood_mar,
    "UniAR: Yule-Walker": yule_walker_ar,
}


def read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Returns (n, size, book-to-market) with zero for gaps, and the market's excess return."""
    if path.is_dir():
        loaded = datasets.fama_french.load_pandas(cache=path)
        return loaded.data.fillna(0).to_numpy().reshape(-1, 10, 10), loaded.exog[
            "Mkt-RF"
        ].to_numpy()
    table = pd.read_csv(path)
    names = [f"S{size}.BE{value}" for size in range(1, 11) for value in range(1, 11)]
    return table[names].to_numpy().reshape(-1, 10, 10), table["MKT.RF"].to_numpy()


def panels(returns: np.ndarray, market: np.ndarray) -> dict[str, np.ndarray]:
    """The paper's two filters. Its CAPM betas come from the whole sample."""
    design = np.column_stack([np.ones(len(market)), market])
    fitted = design @ np.linalg.lstsq(design, returns.reshape(len(market), -1), rcond=None)[0]
    return {
        "CAPM": returns - fitted.reshape(returns.shape),
        "market subtracted": returns - market[:, None, None],
    }


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("file", metavar="FILE", type=Path)
    options.add_argument("--variants", action="store_true", help="try the paper's open choices")
    args = options.parse_args()
    used = {"unified": FORECASTERS["unified"]}
    used |= {} if args.quick else VARIANTS if args.variants else FORECASTERS
    used["zero"] = baselines.Zero
    settings = {"window": 456, "progress": False}
    for number, (title, endog) in enumerate(panels(*read(args.file)).items()):
        study = rolling_forecast(endog, used, horizons=(1, 2), n_jobs=args.jobs, **settings)
        against = {rival: study.table(rival) for rival in ("zero", "unified")}
        for h in (1, 2):
            rows = {}
            for key in used:
                ours = against["zero"].loc[h, key]
                paper = PAPER[key.split(":")[0]][2 * number + h - 1]
                rows[key] = {
                    **ours[["rRMSE", "rRMSE_sd", "rMAE"]],
                    "paper": paper,
                    "difference": ours["rRMSE"] - paper,
                    "R2 v zero": ours["R2"],
                    **{f"p v {rival}": t.loc[(h, key), "pvalue"] for rival, t in against.items()},
                    "failed": int(ours["failed"]),
                }
            show(f"{title}, {h} step (targets: 0.005 for unified, 0.015 for the rest)", rows, 4)
    elapsed = seconds(lambda: rolling_forecast(endog, [used["unified"]], **settings), 1)
    print(f"\n240 fits and forecasts in one process: {elapsed:.2f} s (target: 3)")
