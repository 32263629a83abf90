"""Coverage and width of 95% intervals for the loadings, with the true ranks."""

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

from benchmarks.common.study import Design, draw, fit, name, parser, repeat, show

BASE = (400, 10, 10, 3, 3, 3)
CASES = [
    (BASE, 1.0, "normal"),
    (BASE, 0.3, "normal"),
    ((400, 12, 12, 4, 3, 3), 1.0, "normal"),
    (BASE, 1.0, "t(4)"),
    (BASE, 1.0, "GARCH"),
    ((150, 10, 10, 3, 3, 3), 1.0, "normal"),
    (BASE, 1.0, "regressor"),
    (BASE, 0.3, "common shock"),
]


def experiment(
    design: Design, signal: float, kind: str, method: str, rng: np.random.Generator
) -> dict[str, float]:
    sim, endog = draw(design, signal, kind.replace("regressor", "normal"), rng)
    exog = None
    if kind == "regressor":  # persistent, so that it is correlated with the factors by chance
        exog = lfilter([1], [1, -0.9], rng.standard_normal(len(endog)))
        endog = endog + exog[:, None, None] * rng.normal(3, 1, endog.shape[1:])
    results = fit(endog, method, exog, rank=sim.rank, cov_kwds={"seed": rng, "progress": False})
    sides = (results.row_loadings, sim.row_loadings), (results.col_loadings, sim.col_loadings)
    closeness = np.abs(np.prod([ours.T @ true for ours, true in sides], axis=0))
    order = linear_sum_assignment(-closeness)[1]
    matched = [true[:, order] * np.sign((ours * true[:, order]).sum(0)) for ours, true in sides]
    truth = np.concatenate([side.T.ravel() for side in matched])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if np.isnan(results.bse).any():
            return {"withheld": 100.0}
    outcome = {"withheld": 0.0, "width": 1000 * np.diff(results.conf_int()).mean()}
    for rule in ("normal", "percentile"):
        lower, upper = results.conf_int(method=rule).T
        outcome[rule] = 100 * np.mean((lower <= truth) & (truth <= upper))
    return outcome


if __name__ == "__main__":
    options = parser(__doc__, reps=300)
    options.add_argument("--methods", nargs="+", default=["unified", "iv"])
    options.add_argument("--cases", type=int, default=len(CASES), help="only the first so many")
    args = options.parse_args()
    for method in args.methods:
        rows = {}
        for design, signal, kind in CASES[: args.cases]:
            runs = repeat(experiment, args, design, signal, kind, method)
            row = runs.mean().to_dict() | {
                "width": runs["width"].median(),
                "se": runs["normal"].sem(),
            }
            rows[f"{name(design)} signal={signal} {kind}"] = row
        show(f"{method}: coverage (target: 93 to 97.5), and median width times 1000", rows)
