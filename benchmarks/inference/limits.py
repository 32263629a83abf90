"""Where inference is strained: samples that are short for their dependence, and "iv" in such noise.

Figures are percentages: the coverage of 95% loading intervals, rejections of a true null at 5%,
and how often the summary calls the sample short.
"""

import numpy as np

from benchmarks.common.designs import matched
from benchmarks.common.study import parser, repeat, show
from benchmarks.inference.after_the_fit import fit, loading_figures, priced
from benchmarks.inference.population import Design, named_design, sample_of

# The lag, and the number of periods. Factors and noise have the coefficient 0.7 at that lag.
SHORT = ((1, 30), (7, 42), (24, 72), (52, 80), (52, 210))


def short(lag, n, rng):
    shape = rng.integers(6, 14), rng.integers(4, 9)
    design = Design(n, shape, np.full(2, 0.7), np.full(np.prod(shape), 0.7), lag)
    sample = sample_of(design, rng)
    results = fit(priced(sample), design, "ml", rng)
    if np.isnan(results.bse).any():
        return {"withheld": 100}
    return loading_figures(results, matched(sample.loadings, results.loadings)[0], rng) | {
        "stability": 100 * (results.test_stability(reps=99).pvalue <= 0.05),
        "alphas": 100 * (results.pricing().pvalue < 0.05),
        "called short": 100 * ("is short for" in " ".join(results.summary().extra_txt.split())),
        "withheld": 0,
    }


def instrumented(kind, rng):
    design = named_design(kind, rng)
    sample = sample_of(design, rng)
    results = fit(sample.endog, design, "iv", rng)
    if np.isnan(results.bse).any():
        return {"withheld": 100}
    sides = matched(sample.loadings, results.loadings)[0]
    return loading_figures(results, sides, rng) | {"withheld": 0}


if __name__ == "__main__":
    args = parser(__doc__, reps=60).parse_args()
    show("short", {f"lag {lag}, n {n}": repeat(short, args, lag, n).mean() for lag, n in SHORT})
    kinds = "persistent", "quarterly", "monthly"
    show("iv", {kind: repeat(instrumented, args, kind).mean() for kind in kinds})
