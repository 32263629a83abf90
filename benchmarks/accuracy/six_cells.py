"""The published estimator on six cells of the paper's design, beside the paper's figures.

The paper's R code stops when exactly one of d1, d2 is estimated as 1, so its tables leave those
runs out. Both ways of counting are shown, with Monte Carlo standard errors.
"""

import numpy as np

from benchmarks.common.study import (
    SIX_CELLS,
    Design,
    fit,
    name,
    paper_tables,
    parser,
    repeat,
    scores,
    show,
)
from cpfactor_sm import loading_error, simulate
from cpfactor_sm.estimators.steps.diagonalize import joint_diagonalizer, rotated_kernel
from cpfactor_sm.estimators.steps.omega import omega_kernel
from cpfactor_sm.numerics.linalg import rank_one_factors


def experiment(design: Design, rng: np.random.Generator) -> dict[str, float]:
    sim = simulate(*design, seed=rng)
    results = fit(sim.endog)
    return scores(sim, results) | {"kept": (results.rank.d1 == 1) == (results.rank.d2 == 1)}


def arbitrary_kernel(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Errors if three vectors from Omega's too large kernel are diagonalized regardless."""
    sim = simulate(*design, seed=rng)
    results = fit(sim.endog)
    d, d1, d2 = results.rank
    rows, cols = results.row_loadings, results.col_loadings
    if results.rank == sim.rank:
        patterns = results.factor_basis.reshape(d2, d1, d).T
        theta = joint_diagonalizer(rotated_kernel(omega_kernel(patterns)[1])[0])[0]
        left, right, _ = rank_one_factors(np.tensordot(theta.T, patterns, 1))
        rows, cols = results.row_basis @ left, results.col_basis @ right
    errors = loading_error(sim.row_loadings, rows), loading_error(sim.col_loadings, cols)
    return {"A": 100 * errors[0], "B": 100 * errors[1], "kept": (d1 == 1) == (d2 == 1)}


if __name__ == "__main__":
    args = parser(__doc__, reps=2000).parse_args()
    rows = {}
    for design in SIX_CELLS:
        runs = repeat(experiment, args, design)
        paper = paper_tables().loc[design]
        row = {f"paper {k}": f"{paper[f'{k}_unified']:.1f}" for k in ("ranks", "A", "B")}
        for label, part in (("kept", runs[runs["kept"] > 0]), ("all", runs)):
            for k in ("ranks", "A", "B"):
                row[f"{label} {k}"] = f"{part[k].mean():.1f} ({part[k].sem():.1f})"
        rows[name(design)] = row
    show("Ranks right and loading errors, times 100", rows)
    runs = repeat(arbitrary_kernel, args, SIX_CELLS[-1])
    means = {"kept": runs[runs["kept"] > 0].mean(), "all": runs.mean()}
    show("(3,2,2) with an arbitrary kernel basis", {k: v[["A", "B"]] for k, v in means.items()})
