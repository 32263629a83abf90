"""Forecasts of panels in levels: transform="auto" against statsforecast, told the season.

Each argument is FILE:SEASON, an .npz file whose `values` have time first and NaN for gaps. A model
is fitted to the first 70, 80 and 90% of a panel, and forecasts from up to ten origins in the next
tenth. A ratio is the geometric mean over cells of the mean absolute error over that of a random
walk with drift, in logs for a positive cell. The rivals fit one series at a time, in logs if it is
positive and with holes interpolated. They are slow, so all are scored on a random set of cells.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common.study import parser, show
from cpfactor_sm import MatrixCPFactor

STEPS, ORIGINS = 4, 10


def schedule(n):
    """The length of each fit's sample, with the origins that it serves."""
    cuts = [int(n * share) for share in (0.7, 0.8, 0.9)] + [n]
    return {
        first: np.unique(np.linspace(first, min(stop - 1, n - STEPS), ORIGINS).astype(int))
        for first, stop in zip(cuts, cuts[1:], strict=False)
        if first <= n - STEPS
    }


def random_walk(past):
    positive = ~(past <= 0).any(0)
    levels = np.log(past, out=past.copy(), where=positive)
    path = levels[-1] + np.outer(np.arange(1, STEPS + 1), np.nanmean(np.diff(levels, axis=0), 0))
    return np.exp(path, out=path, where=positive)


def ours(values, **options):
    """Forecasts with their bounds, shape (origins, 3, steps, cells)."""
    found = []
    for first, origins in schedule(len(values)).items():
        model = MatrixCPFactor(values[:first], standardize=True, missing="impute", **options)
        results = model.fit("ml", cov_type="none")
        for made in (results.apply(values[:t]).get_forecast(STEPS) for t in origins):
            found.append([made.predicted_mean, *np.moveaxis(made.conf_int(), -1, 0)])
    return np.reshape(found, (len(found), 3, STEPS, -1))


def rival(name, season, series):
    """The same for one series, shape (origins, 3, steps)."""
    from statsforecast import models

    warnings.simplefilter("ignore")
    logs, found = not (series <= 0).any(), []
    levels = pd.Series(np.log(series) if logs else series)

    def past(stop):
        return levels[:stop].interpolate().dropna().to_numpy()

    for first, origins in schedule(len(series)).items():
        options = {"approximation": True} if name == "AutoARIMA" else {}
        model = getattr(models, name)(season_length=season, **options).fit(past(first))
        for t in origins:
            made = model.forward(past(t), STEPS, level=[95])
            found.append([np.asarray(made[key]) for key in ("mean", "lo-95", "hi-95")])
    return np.exp(found) if logs else np.array(found)


def scores(values, made):
    """Ratios and coverage at the first and the last step, for values (n, cells)."""
    origins = np.concatenate(list(schedule(len(values)).values()))
    truth = np.array([values[t : t + STEPS] for t in origins])
    walk = np.array([random_walk(values[:t]) for t in origins])
    known = np.where(np.isnan(truth + walk), np.nan, 1.0)
    errors, plain = (np.nanmean(np.abs(x - truth) * known, 0) for x in (made[:, 0], walk))
    ratios = np.exp(np.nanmean(np.log(errors / np.where(plain > 0, plain, np.nan)), 1))
    covered = np.nanmean(((made[:, 1] <= truth) & (truth <= made[:, 2])) * known, (0, 2))
    return {
        "ratio 1": ratios[0],
        "ratio 4": ratios[-1],
        "cover 1": covered[0],
        "cover 4": covered[-1],
    }


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("panels", nargs="+", metavar="FILE:SEASON")
    options.add_argument("--cells", type=int, default=40, help="how many cells the rivals get")
    args, rows = options.parse_args(), {}
    warnings.simplefilter("ignore")
    for path, season in (entry.rsplit(":", 1) for entry in args.panels):
        values, name = np.load(path)["values"].astype(float), Path(path).stem
        flat, made = values.reshape(len(values), -1), ours(values, transform="auto")
        rows[name, "auto, all cells"] = scores(flat, made)
        rows[name, "no transform, all cells"] = scores(flat, ours(values, transform="none"))
        # The rivals need some history, and fail on a constant one.
        early = flat[: int(0.7 * len(flat))]
        usable = np.flatnonzero((np.isfinite(early).sum(0) >= 10) & (np.nanstd(early, 0) > 0))
        cells = np.random.default_rng(0).permutation(usable)[: 2 if args.quick else args.cells]
        rows[name, "auto"] = scores(flat[:, cells], made[..., cells])
        for model in ("AutoETS", "AutoARIMA"):
            tasks = (delayed(rival)(model, int(season), flat[:, cell]) for cell in cells)
            rows[name, model] = scores(flat[:, cells], np.stack(Parallel(args.jobs)(tasks), -1))
        show(name, {key[1]: row for key, row in rows.items() if key[0] == name}, 3)
