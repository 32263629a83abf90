"""Size and power of the tests, and coverage of the response bands, on the realistic designs.

Every fit is "ml" with d estimated. Figures are percentages.
"""

import warnings
from functools import partial

import numpy as np

from benchmarks.common.designs import KINDS, draw, matched, model
from benchmarks.common.study import parser, repeat, show


def fit(endog, rng, reps=200):
    warnings.simplefilter("ignore")
    options = {"reps": reps, "seed": int(rng.integers(2**31)), "progress": False}
    return model(endog).fit("ml", forecast_rule="cp", cov_kwds=options)


def restrictions_and_bands(kind, rng):
    sample = draw(kind, rng)
    results = fit(sample.endog, rng)
    if results.rank.d != 3 or not results.identified:
        return {"left out": 100}
    sides, order, signs = matched(sample.loadings, results.loadings)
    truth, outcome = np.concatenate([side.T.ravel() for side in sides]), {"left out": 0}
    picks = {f"Wald, {k}": rng.choice(len(truth), k, replace=False) for k in (1, 3, 6)}
    for title, places in (picks | {"Wald, a column": 14 * rng.integers(3) + np.arange(14)}).items():
        rows = np.eye(len(truth))[places]
        outcome[title] = 100 * (results.wald_test((rows, rows @ truth)).pvalue < 0.05)
    patterns = np.einsum("il,jl->lij", *sides)
    path = sample.shock_sizes[order] * sample.persistence[order] ** np.arange(11)[:, None]
    true, bounds = path[:, :, None, None] * patterns, results.irf(10).conf_int()
    inside = 100 * ((bounds[..., 0] <= true) & (true <= bounds[..., 1])).mean((1, 2, 3))
    return outcome | {"bands": inside.mean(), **{f"at {h}": inside[h] for h in (0, 1, 4, 10)}}


def breaks(true, kind, rng):
    sample = draw(kind, rng)
    n, common = len(sample.endog), np.einsum("tl,il,jl->tij", sample.factors, *sample.loadings)
    date = int(n * rng.uniform(0.3, 0.7))
    late = (np.arange(n) >= date)[:, None, None]
    shift = np.einsum("l,il,jl->ij", sample.factors.std(0), *sample.loadings)
    cases = {
        "no break": sample.endog,
        "factors doubled": sample.endog + late * common,
        "factors shifted": sample.endog + late * shift,
        "all doubled": sample.endog * (1 + late),
        "loadings' rows reversed": sample.endog + late * (common[:, ::-1] - common),
        "rows reversed": np.where(late, sample.endog[:, ::-1], sample.endog),
    }
    outcome = {}
    for title, endog in cases.items():
        if ("reversed" in title) != true:
            continue
        results = fit(endog, rng)
        test = results.test_stability(reps=199) if results.rank.d else None
        outcome[title] = 100 * bool(test and test.pvalue <= 0.05)
        if "reversed" in title:
            outcome[f"{title}: dated"] = 100 * bool(test and abs(test.break_date - date) <= n / 10)
    return outcome


def alphas(kind, rng):
    sample = draw(kind, rng)
    priced = sample.endog + np.einsum("l,il,jl->ij", 0.2 * sample.factors.std(0), *sample.loadings)
    wrong = 0.15 * sample.endog.std(0) * rng.choice([-1, 1], priced.shape[1:])
    cases = {
        "none": 0,
        "0.15 sd": wrong,
        "in a tenth of cells": wrong * (rng.random(wrong.shape) < 0.1),
    }
    return {k: 100 * (fit(priced + x, rng).pricing().pvalue < 0.05) for k, x in cases.items()}


if __name__ == "__main__":
    studies = {
        "wald": (restrictions_and_bands, "Wald tests' size (2.5 to 8), 95% bands (90 to 97.5)"),
        "stability": (partial(breaks, False), "Stability test's size (2.5 to 8)"),
        "breaks": (partial(breaks, True), "Stability test's power and dating (90)"),
        "alphas": (alphas, "Alpha test's rejections (2.5 to 8 with none; 90 at 0.15 sd)"),
    }
    options = parser(__doc__, reps=300)
    options.add_argument("--studies", nargs="+", choices=list(studies), default=list(studies))
    args = options.parse_args()
    for experiment, title in map(studies.get, args.studies):
        show(title, {kind: repeat(experiment, args, kind).mean() for kind in KINDS})
