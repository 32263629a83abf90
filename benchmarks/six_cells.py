"""The published estimator on six cells of the paper's design, beside the paper's figures.

The paper's R code stops when exactly one of d1, d2 is estimated as 1, so its tables leave those
runs out. Both ways of counting are shown, with Monte Carlo standard errors.
"""

import numpy as np
from _common import SIX_CELLS, Design, fit, name, paper_tables, parser, repeat, scores, show

from cpfactor_sm import simulate


def experiment(design: Design, rng: np.random.Generator) -> dict[str, float]:
    sim = simulate(*design, seed=rng)
    results = fit(sim.endog)
    return scores(sim, results) | {"kept": (results.rank.d1 == 1) == (results.rank.d2 == 1)}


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
