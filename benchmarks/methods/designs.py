"""Ranks, loading errors and interval coverage of factor_cov="diagonal" and of mean_weight.

Errors are 100 times varpi squared in the rows' loadings. The other figures are percentages.
"rejected" is how often the summary says that the data reject uncorrelated factors.
"""

import warnings

import numpy as np

from benchmarks.common.designs import KINDS, draw, draw_hard, matched, model, unbalanced
from benchmarks.common.study import parser, repeat, show
from benchmarks.methods.rotation import DESIGNS, nearly_shared
from cpfactor_sm import loading_error
from cpfactor_sm.numerics.linalg import khatri_rao

REPLICATES = 50
# The factors' mean returns in their own standard deviations. The weakest has the highest premium.
SHARPE_RATIOS = np.array([0.12, 0.08, 0.25])


def fit(endog, rng, **options):
    bootstrap = {"reps": REPLICATES, "seed": int(rng.integers(2**31)), "progress": False}
    return model(endog, missing="impute").fit("ml", cov_kwds=bootstrap, **options)


def covered(results, truth):
    """Whether each loading's interval holds the truth, (labels, d). NaN where it has none."""
    misses = np.abs(np.vstack(results.loadings) - np.vstack(matched(truth, results.loadings)[0]))
    errors = np.vstack(results.loadings_se)
    return np.where(np.isfinite(errors), 100.0 * (misses < 1.96 * errors), np.nan)


def scores(results, truth):
    right = results.loadings[0].shape == truth[0].shape
    return {
        "d": 100 * right,
        "identified": 100 * results.identified,
        "error": 100 * loading_error(truth[0], results.loadings[0]),
        "coverage": np.nanmean(covered(results, truth)) if right else np.nan,
    }


def uncorrelated(kind, shape, gaps, rng):
    drawn = draw(kind, rng, shape) if kind in KINDS else draw_hard(kind, rng)
    results = fit(unbalanced(drawn.endog, rng) if gaps else drawn.endog, rng, factor_cov="diagonal")
    rejected = "data reject" in " ".join(results.summary().extra_txt.split())
    return scores(results, drawn.loadings) | {"rejected": 100 * rejected}


def priced(factor_cov, weight, gaps, rng):
    drawn = draw("returns", rng, n=240)
    means = (SHARPE_RATIOS * drawn.factors.std(0)) @ khatri_rao(*drawn.loadings)
    endog = drawn.endog + means.reshape(drawn.endog.shape[1:])
    endog = unbalanced(endog, rng) if gaps else endog
    return scores(
        fit(endog, rng, rank=3, factor_cov=factor_cov, mean_weight=weight), drawn.loadings
    )


def shared(kind, factor_cov, rng):
    endog, truth = nearly_shared(kind, 0.0, rng)
    results = fit(endog, rng, rank=3, factor_cov=factor_cov)
    third, unique = matched(truth, results.loadings)[1] == 2, results.identified_factors
    return {
        "pair given errors": 100 * unique[~third].mean(),
        "third given errors": 100 * unique[third].mean(),
        "third's coverage": covered(results, truth)[:, third].mean(),
    }


def quietly(experiment, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return experiment(*arguments)


if __name__ == "__main__":
    options = parser(__doc__, reps=100)
    studies = {
        "matrices": (uncorrelated, [(x, (14, 10), False) for x in (*KINDS, "correlated")]),
        "others": (uncorrelated, [("macro", (14, 10), True), ("macro", (10, 8, 7), False)]),
        "means": (
            priced,
            [("free", 10, False), ("diagonal", 10, False), ("diagonal", 10, True)],
        ),
        "shared": (shared, [(kind, cov) for cov in ("free", "diagonal") for kind in DESIGNS[:4]]),
    }
    options.add_argument("--studies", nargs="+", choices=studies, default=list(studies))
    args = options.parse_args()
    for name in args.studies:
        experiment, cases = studies[name]
        show(name, {str(x): repeat(quietly, args, experiment, *x).mean() for x in cases}, 2)
