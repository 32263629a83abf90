"""Speed up a slow ascent, such as EM, by Anderson's (1965) extrapolation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .linalg import mT
from .types import FloatArray, IntArray

_MEMORY = 8

# (points (R, k), which of the problems they belong to) -> next points, and the points' objectives
Step = Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray]]


def ascend(
    step: Step, start: FloatArray, watched: int, tolerance: float, iterations: int
) -> tuple[FloatArray, FloatArray]:
    """Where each of R problems ends, and how far its first `watched` coordinates last moved.

    An extrapolation that loses objective is dropped for the plain step, so the ascent stays one.
    """
    count, size = start.shape
    ends, moves = start.copy(), np.full(count, np.inf)
    active: Any = np.arange(count)
    objective: Any = np.full(count, -np.inf)
    point = start
    safe, residual = start, np.zeros_like(start)
    residual_changes, point_changes = np.zeros((2, count, _MEMORY, size))
    plain = np.ones(count, dtype=bool)
    for iteration in range(iterations):
        following, reached = step(point, active)
        sound = np.isfinite(following).all(1)
        kept = sound & (plain | (reached >= objective - 1e-12 * np.abs(objective)))
        keep = kept[:, None]
        moved = np.where(keep, following - point, residual)
        following = np.where(keep, following, safe)
        if iteration:
            slot = iteration % _MEMORY
            residual_changes[:, slot], point_changes[:, slot] = moved - residual, following - safe
            residual_changes[~kept] = point_changes[~kept] = 0.0
        safe, residual, objective = following, moved, np.where(kept, reached, objective)
        ends[active] = safe
        moves[active[kept]] = np.abs(moved[kept, :watched]).max(1)
        going = (moves[active] > tolerance) & (sound | ~plain)
        plain = ~kept | (iteration == 0)
        if not going.all():
            active, safe, residual, objective, residual_changes, point_changes, plain = (
                x[going]
                for x in (active, safe, residual, objective, residual_changes, point_changes, plain)
            )
            if not len(active):
                break
        gram = residual_changes @ mT(residual_changes)
        gram += np.eye(_MEMORY) * (1e-9 * gram + 1e-200)
        point = (
            safe
            - (mT(np.linalg.solve(gram, residual_changes @ residual[..., None])) @ point_changes)[
                :, 0
            ]
        )
    return ends, moves
