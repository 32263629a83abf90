"""Ranks, loading errors and interval coverage on the realistic designs.

Errors are 100 times varpi squared: in the rows' loadings, and the mean over the axes.
"""

import warnings

import numpy as np

from benchmarks.common.designs import KINDS, matched, model, realistic
from benchmarks.common.study import SIX_CELLS, fit, name, parser, repeat, scores, show
from cpfactor_sm import loading_error, simulate


def accuracy(kind, shape, d, methods, rng):
    endog, truth = realistic(kind, rng, shape, max(d, 1), share=0.5 if d else 1e-12)
    outcome = {}
    for method in methods:
        if method == "parafac":
            from tensorly.decomposition import parafac

            found = parafac(endog - endog.mean(0), d, random_state=0).factors[1:]
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = model(endog).fit(method).loadings
            outcome[f"{method}: d"] = 100 * (found[0].shape[1] == d)
        errors = [100 * loading_error(*pair) for pair in zip(truth, found, strict=True)]
        if d:
            outcome[f"{method}: error"] = errors[0] if len(shape) == 2 else np.mean(errors)
    return outcome


def coverage(kind, shape, d, missing, rng):
    endog, truth = realistic(kind, rng, shape, d)
    endog[rng.random(endog.shape) < missing] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"reps": 100, "seed": int(rng.integers(2**31)), "progress": False}
        results = model(endog, missing="impute").fit("ml", rank=d, cov_kwds=options)
        errors = np.vstack(results.loadings_se)
    misses = np.abs(np.vstack(results.loadings) - np.vstack(matched(truth, results.loadings)[0]))
    covered = 100 * np.mean(misses < 1.96 * errors) if np.isfinite(errors).all() else np.nan
    return {
        "coverage": covered,
        "identified": 100 * results.identified,
        "1000 se": 1e3 * errors.mean(),
    }


def paper(design, rng):
    sim = simulate(*design, seed=rng)
    return {k: v for m in ("ml", "iv") for k, v in scores(sim, fit(sim.endog, m), f"{m}: ").items()}


if __name__ == "__main__":
    studies = "accuracy", "shapes", "coverage", "paper", "tensors"
    options = parser(__doc__, reps=300)
    options.add_argument("--studies", nargs="+", choices=studies, default=studies)
    args = options.parse_args()
    if "accuracy" in args.studies:
        methods = "ml", "unified", "iv", "hope", "dpi"
        rows = {kind: repeat(accuracy, args, kind, (14, 10), 3, methods).mean() for kind in KINDS}
        show("(14, 10), d = 3 (targets for ml: d 95; errors 0.3, 0.6, 0.15)", rows, 2)
    if "shapes" in args.studies:
        for shape in ((14, 10), (6, 5), (30, 4), (25, 25)):
            rows = {
                (kind, d): repeat(accuracy, args, kind, shape, d, ["ml"]).mean()
                for kind in KINDS
                for d in range(6)
            }
            show(f"{shape}, by design and d", rows, 2)
    if "coverage" in args.studies:
        rows = {
            (kind, share): repeat(coverage, args, kind, (14, 10), 3, share).mean()
            for share in (0, 0.2)
            for kind in KINDS
        }
        show("95% intervals at (14, 10), by the share missing (target: 93 to 97.5)", rows)
    if "paper" in args.studies:
        show("The paper's designs", {name(x): repeat(paper, args, x).mean() for x in SIX_CELLS}, 4)
    if "tensors" in args.studies:
        methods = "ml", "dpi", "hope", "cpca", "parafac"
        rows = {kind: repeat(accuracy, args, kind, (10, 8, 7), 3, methods).mean() for kind in KINDS}
        show("(10, 8, 7), d = 3, which parafac is told (targets for ml: 95, 0.08)", rows, 3)
        rows = {kind: repeat(coverage, args, kind, (10, 8, 7), 3, 0).mean() for kind in KINDS}
        show("95% intervals of ml at (10, 8, 7)", rows)
