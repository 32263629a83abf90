"""How often `test_whiteness` rejects at 5%, and how well the summary's warnings are aimed."""

import numpy as np

from benchmarks.common.study import SIX_CELLS, Design, draw, fit, name, parser, repeat, scores, show

SMALL, WIDE = (400, 10, 10, 3, 3, 3), (150, 40, 30, 3, 3, 3)
CASES = [(SMALL, 1.0, "normal"), (WIDE, 1.0, "normal"), ((400, 12, 12, 4, 3, 3), 1.0, "normal")]
CASES += [(SMALL, 0.3, kind) for kind in ("normal", "t(4)", "GARCH", "common volatility")]
CASES += [
    (design, signal, kind)
    for signal in (1.0, 0.3)
    for kind in ("correlated", "common shock")
    for design in (SMALL, WIDE)
]


def experiment(
    design: Design, signal: float, kind: str, rng: np.random.Generator
) -> dict[str, float]:
    sim, endog = draw(design, signal, kind, rng)
    fits = {
        "correct": fit(endog, rank=sim.rank),
        "correct, iv": fit(endog, "iv", rank=sim.rank),
        "one left out": fit(endog, rank=sim.rank.d - 1),
    }
    outcome = {key: 100 * (res.test_whiteness().pvalue < 0.05) for key, res in fits.items()}
    # With the true ranks, the published estimator can still miss a factor in such noise.
    error = scores(sim, fits["correct"])["A"]
    return outcome | {
        "error in A": error,
        "if error < 5": outcome["correct"] if error < 5 else np.nan,
    }


def noted(design: Design, signal: float, rng: np.random.Generator) -> dict[str, float]:
    sim, endog = draw(design, signal, "normal", rng)
    results = fit(endog, cov_type="none")
    notes = results.summary().extra_txt or ""
    kind = "right" if results.rank == sim.rank else "wrong"
    close, dependent = "close call" in notes, "residuals are serially" in notes
    return {
        f"{kind}: close": 100 * close,
        f"{kind}: either": 100 * (close or dependent),
        "no dependence": 100 * ("no serial dependence" in notes),
    }


if __name__ == "__main__":
    args = parser(__doc__, reps=500).parse_args()
    rows = {
        f"{name(c[0])} signal={c[1]} {c[2]}": repeat(experiment, args, *c).mean() for c in CASES
    }
    show("Percent rejected (targets: at most 8 if correct, at least 90 if not)", rows)
    cases = [(SIX_CELLS[0], 1.0), (SIX_CELLS[2], 1.0), (SIX_CELLS[0], 0.0)]
    rows = {
        f"{name(c[0])} signal={c[1]}": repeat(noted, args, *c).mean().sort_index() for c in cases
    }
    show("Percent with a note (close call, or dependent residuals), by right and wrong ranks", rows)
