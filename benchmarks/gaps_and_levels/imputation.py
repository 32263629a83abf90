"""Loading errors, times 100, with values missing at random and the ranks given."""

import numpy as np

from benchmarks.common.study import SIX_CELLS, parser, repeat, scores, show
from cpfactor_sm import MatrixCPFactor, simulate


def experiment(share: float, rng: np.random.Generator) -> dict[str, float]:
    sim = simulate(*SIX_CELLS[0], seed=rng)
    endog = np.where(rng.random(sim.endog.shape) < share, np.nan, sim.endog)
    outcome = {}
    for rule in ("impute", "zero"):
        outcome |= scores(sim, MatrixCPFactor(endog, missing=rule).fit(rank=sim.rank), f"{rule} ")
    return {key: value for key, value in outcome.items() if "ranks" not in key}


if __name__ == "__main__":
    args = parser(__doc__, reps=100).parse_args()
    rows = {f"{s:.0%} missing": repeat(experiment, args, s).mean() for s in (0.0, 0.05, 0.3)}
    show("(300,20,20) (3,3,3) (target at 5%: below 1)", rows, 3)
