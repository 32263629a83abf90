"""What stands out from the noise in a likelihood fit: d, the sides' ranks, and uniqueness."""

import numpy as np

from ...numerics.sample import Sample
from ..steps.ranks import edge_rule, factor_limit, raise_sides_to_hold_d
from ..steps.records import Selection, Settings
from .als import other_grams, with_ridge
from .components import WeightedComponents, filtered_spectrum, weighted_components
from .em import State

DEFAULT_MAX_RANK = 10
# Onatski's multiple is 2, but heavy tails and correlated noise need more.
_EDGE_MULTIPLE = 3.0
# Of the next eigenvalue. A run of falling factors passes for a steep noise edge, so a gap of the
# second share marks a doubtful factor whatever the slope.
_LEAST_GAP, _TELLING_GAP = 0.25, 0.5


def count_factors(sample: Sample, settings: Settings) -> tuple[WeightedComponents, Selection, int]:
    """The weights, the d that gaps between eigenvalues show clearly, and the most they allow."""
    given, *sides = settings.rank
    least = given or max(rank or 0 for rank in sides)
    sizes = [
        rank or p
        for rank, p in zip([*sides, *[None] * len(sample.shape)], sample.shape, strict=False)
    ]
    cap = min(
        settings.max_rank or DEFAULT_MAX_RANK, factor_limit(sample, settings), int(np.prod(sizes))
    )
    span, searched = (
        min(sample.n - 1 - len(sample.trend), sample.cells),
        max(cap, least, DEFAULT_MAX_RANK),
    )
    weighted = weighted_components(sample, max(min(searched, span // 2), least))
    values = filtered_spectrum(sample, weighted, max(min(searched + 5, span), 1))
    values = np.maximum(values, 1e-9 * values[0])
    if len(values) > 6:
        clear, _ = edge_rule(values, _EDGE_MULTIPLE, (_LEAST_GAP, np.inf))
        upper_bound, gap = edge_rule(values, _EDGE_MULTIPLE, (_LEAST_GAP, _TELLING_GAP))
        values = values[:-4]
    else:  # too few to show the noise's edge
        gap = values[-1] * (2 + 12 * np.sqrt(sample.cells / sample.n))
        clear = upper_bound = int(np.flatnonzero(np.r_[True, -np.diff(values) >= gap])[-1])
    gaps = -np.diff(values) if len(values) > 1 else np.zeros(1)
    widest = np.maximum.accumulate(gaps[::-1])[::-1]
    room = max(len(weighted.components) - 1, 1)
    d, upper_bound = (given or max(min(count, cap, room), least) for count in (clear, upper_bound))
    return (
        weighted,
        Selection("d", d, given is not None, widest, critical=np.full(len(gaps), gap)),
        upper_bound,
    )


def select_side_ranks(state: State, n: int, settings: Settings) -> tuple[Selection, Selection]:
    """d1 and d2: the singular values of each side, in units of its error, that stand out."""
    d, tests = len(state.root), []
    for axis, side in enumerate(state.sides):
        gram = n * (state.root @ state.root.T) * other_grams(state.sides, axis)
        values = np.linalg.svd(side @ np.linalg.cholesky(with_ridge(gram, 1e-11)), compute_uv=False)
        done = np.arange(len(values))
        critical = 1.25 * (np.sqrt(len(side) - done) + np.sqrt(d - done)) + 2
        given = settings.rank[axis + 1]
        chosen = given or max(int(np.cumprod(values > critical).sum()), 1)
        tests.append(
            Selection(f"d{axis + 1}", chosen, given is not None, values, critical=critical)
        )
    return raise_sides_to_hold_d(tests[0], tests[1], d)
