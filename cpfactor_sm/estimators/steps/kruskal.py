"""The verdict on identification for three or more axes."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from ...numerics.types import FloatArray
from .records import Identification

_MOST_SUBSETS = 2000


def _k_rank(side: FloatArray, level: float) -> int:
    """The largest k such that every k of the unit columns are independent beyond `level`."""
    gram, d = side.T @ side, side.shape[1]

    def independent(k: int) -> bool:
        subsets = np.array(list(combinations(range(d), k)))
        return bool(
            np.linalg.eigvalsh(gram[subsets[:, :, None], subsets[:, None]]).min() > level**2
        )

    sizes = (k for k in range(min(side.shape), 1, -1) if comb(d, k) <= _MOST_SUBSETS)
    return next(filter(independent, sizes), 1)


def kruskal(sides: Sequence[FloatArray], error: float) -> Identification:
    """Kruskal's condition as Sidiropoulos and Bro (2000) extend it, given an entry's `error`.

    The factors are taken as independent of each other: if not, `error` is large.
    """
    d, none = sides[0].shape[1], np.empty(0)
    if d == 1:
        return Identification(True, "a single factor is always identified", none)
    ranks = [_k_rank(side, max((4 + 2 * np.sqrt(len(side))) * error, 1e-7)) for side in sides]
    total, needed = sum(ranks), d + len(sides)
    reason = f"the Kruskal ranks {tuple(ranks)} add up to {total}, and uniqueness needs {needed}"
    if total < needed:
        reason += "; loading columns may coincide, or a factor may be too weak"
    return Identification(total >= needed, reason, none)
