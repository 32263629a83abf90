"""Coverage of 95% forecast intervals, with the ranks estimated."""

import numpy as np

from benchmarks.common.study import Design, draw, fit, name, parser, repeat, show

CASES = [
    ((400, 10, 10, 3, 3, 3), 1.0, "normal"),
    ((400, 10, 10, 3, 3, 3), 0.3, "normal"),
    ((400, 12, 12, 4, 3, 3), 1.0, "normal"),
    ((400, 10, 10, 3, 2, 2), 1.0, "normal"),
    ((400, 10, 10, 3, 3, 3), 0.3, "common shock"),
    ((400, 10, 10, 3, 3, 3), 0.3, "t(4)"),
    ((150, 10, 10, 3, 3, 3), 1.0, "normal"),
]


def experiment(
    design: Design, signal: float, kind: str, rng: np.random.Generator
) -> dict[str, float]:
    endog = draw((design[0] + 6, *design[1:]), signal, kind, rng)[1]
    outcome = {}
    for method in ("unified", "iv"):
        bounds = fit(endog[:-6], method).get_forecast(6).conf_int()
        inside = (bounds[..., 0] <= endog[-6:]) & (endog[-6:] <= bounds[..., 1])
        outcome |= {f"{method} h={h}": 100 * inside[h - 1].mean() for h in (1, 2, 6)}
    return outcome


if __name__ == "__main__":
    args = parser(__doc__, reps=1000).parse_args()
    rows = {
        f"{name(c[0])} signal={c[1]} {c[2]}": repeat(experiment, args, *c).mean() for c in CASES
    }
    show("Coverage (target: 93 to 97)", rows)
