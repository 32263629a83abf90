"""Rolling one-step forecasts of the last 48 months of the Texas housing data."""

import numpy as np

from benchmarks.common.study import fit, parser, show
from cpfactor_sm import Forecaster, MatrixCPFactor, baselines, datasets, rolling_forecast

if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    forecasters = {
        "mean": baselines.HistoricalMean,
        "unified": "unified",
        "iv": "iv",
        "unified, full": Forecaster(MatrixCPFactor, forecast_rule="full"),
        "ml": "ml",
        "pooled AR": baselines.PooledAR,
        "MAR": baselines.MAR,
        "cell AR": baselines.CellAR,
    }
    data = datasets.texas_housing.load_pandas().data
    count = 8 if args.quick else 48
    table = (
        rolling_forecast(data, forecasters, n_forecasts=count, n_jobs=args.jobs, progress=False)
        .table("cell AR")
        .loc[1]
    )
    table["below mean"] = 1 - table["rRMSE"] / table.loc["mean", "rRMSE"]
    print(table[["rRMSE", "below mean", "R2", "pvalue", "failed"]].round(3))
    print("Targets: unified at least 0.25 below the mean, iv below unified, and the full rule")
    print("below cell AR, which R2 and pvalue compare with.")
    values, rows = data.to_numpy().reshape(len(data), -1, 4), {}
    for method in ("unified", "iv", "ml"):
        inside = []
        for stop in range(len(data) - count, len(data) - 5):
            bounds, future = (
                fit(values[:stop], method).get_forecast(6).conf_int(),
                values[stop:][:6],
            )
            inside.append(((bounds[..., 0] <= future) & (future <= bounds[..., 1])).mean((1, 2)))
        rows[method] = {f"h={h}": 100 * np.mean(inside, axis=0)[h - 1] for h in (1, 2, 6)}
    show("Coverage of 95% forecast intervals", rows)
