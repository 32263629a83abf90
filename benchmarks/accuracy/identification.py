"""How often `identified` is true, with the ranks given."""

import numpy as np

from benchmarks.common.study import Design, fit, name, parser, repeat, show
from cpfactor_sm import simulate

# The design, the ranks fitted if two columns of B are made equal, and the target.
CASES = [
    ((400, 10, 10, 3, 3, 3), None, ">= 95"),
    ((400, 12, 12, 5, 4, 4), None, ">= 95"),
    ((400, 14, 12, 4, 4, 3), None, ""),
    ((400, 10, 10, 3, 2, 3), None, ""),
    ((400, 10, 10, 3, 2, 2), None, "0"),
    ((400, 10, 10, 2, 2, 1), None, "0"),
    ((400, 14, 12, 4, 4, 4), (4, 4, 3), "<= 10"),
    ((400, 10, 10, 3, 3, 3), (3, 3, 2), "<= 10"),
    ((400, 10, 10, 3, 3, 3), (3, 3, 3), "<= 10"),
    ((400, 10, 10, 2, 2, 2), (2, 2, 2), "<= 10"),
]


def experiment(
    design: Design, twin_rank: Design | None, rng: np.random.Generator
) -> dict[str, float]:
    sim = simulate(*design, seed=rng)
    cols = sim.col_loadings.copy()
    if twin_rank:
        cols[:, 1] = cols[:, 0]
    endog = sim.endog - sim.common + np.einsum("tl,il,jl->tij", sim.factors, sim.row_loadings, cols)
    return {
        m: 100 * fit(endog, m, rank=twin_rank or sim.rank).identified for m in ("unified", "iv")
    }


if __name__ == "__main__":
    args = parser(__doc__, reps=500).parse_args()
    rows = {
        name((*design[:3], *twin) if twin else design) + (" equal columns" if twin else ""): {
            **repeat(experiment, args, design, twin).mean(),
            "target": target,
        }
        for design, twin, target in CASES
    }
    show("Percent identified", rows)
