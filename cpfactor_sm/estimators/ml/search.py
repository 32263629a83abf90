"""The search for the likelihood's maximum: starts, a penalty where factors cancel, last steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import khatri_rao, unit_columns
from ...numerics.sample import Sample
from ...numerics.types import FloatArray
from ..steps.assemble import spaces
from ..steps.decompose import decompose, decorrelate_pairs
from ..steps.noise import noise_covariance_term
from ..steps.omega import can_be_identified
from ..steps.records import Rank
from .als import compress, with_ridge
from .components import WeightedComponents
from .em import State, log_likelihood, run_em
from .expectation import Observed

ITERATIONS = 300
# Of a step in the unit sides: for the estimate, for stages before it, and what still counts.
TIGHT, _LOOSE, CONVERGED = 1e-8, 1e-5, 1e-4
_CANCELLING, _SAME = -0.8, 0.998
_RIDGE = 0.01


class Solution(NamedTuple):
    """Where EM ended, under which penalty, and whether it had settled."""

    state: State
    ridge: float
    converged: bool


def can_decompose(d: int, ranks: Sequence[int]) -> bool:
    """Whether these are a matrix's ranks, with a decomposition that is unique and not trivial."""
    return len(ranks) == 2 and min(ranks) > 1 and can_be_identified(Rank(d, *ranks))


def decorrelate_shared_columns(sample: Sample, state: State, ranks: Sequence[int]) -> State:
    """Two factors that share a loading column, mixed anew so as to be uncorrelated."""
    old = state.loadings()
    bases = spaces(old, ranks)[0]
    left, right = (unit_columns(basis.T @ side) for basis, side in zip(bases, old, strict=True))
    turned = zip(bases, decorrelate_pairs(left, right, sample.project(*bases)), strict=True)
    sides = [
        unit_columns(basis @ side / np.sqrt(part)[:, None])
        for (basis, side), part in zip(turned, state.variances, strict=True)
    ]
    mix = np.linalg.pinv(khatri_rao(*sides).T) @ khatri_rao(*state.sides).T
    return State(sides, state.variances, mix @ state.root)


def algebraic_start(components: FloatArray, ranks: Sequence[int]) -> list[FloatArray]:
    """The paper's decomposition of d matrices, which is exact where there is no noise."""
    bases, core = compress(components, ranks)
    found = decompose(np.linalg.qr(core.T)[0].T.reshape(-1, *ranks))
    return [bases[0] @ found.left, bases[1] @ found.right]


def try_second_start(
    data: Observed, found: Solution, other: State, ranks: Sequence[int]
) -> Solution:
    """Or the maximum near another start: between two like loading columns, EM can stall."""
    pairs = zip(found.state.loadings(), other.loadings(), strict=True)
    cosines = np.prod([unit_columns(a).T @ unit_columns(b) for a, b in pairs], axis=0)
    if np.abs(cosines).max(1).min() > _SAME or not _least_congruence(other) >= _CANCELLING:
        return found
    ends, moves = run_em(data, other, ranks, 0.0, _LOOSE, ITERATIONS // 4)
    new = ends.member(0)
    sound = moves[0] <= CONVERGED and _least_congruence(new) >= _CANCELLING
    if sound and log_likelihood(data, new) > log_likelihood(data, found.state) + 0.1:
        return Solution(new, 0.0, True)
    return found


def initial_state(weighted: WeightedComponents, sides: list[FloatArray]) -> State:
    """The state with these sides whose factors best give the leading components."""
    components = weighted.components[: sides[0].shape[1]]
    basis = khatri_rao(*sides)
    weights = np.linalg.solve(with_ridge(basis @ basis.T, 1e-6), basis @ components.T)
    return State(
        sides, weighted.variances, np.linalg.cholesky(with_ridge(weights @ weights.T, 1e-6))
    )


def _least_congruence(state: State) -> float:
    """The least cosine between two factors' parts of the data. Near -1 they cancel each other."""
    series = unit_columns(state.root.T)
    return float(np.prod([x.T @ x for x in (series, *state.sides)], axis=0).min())


def maximize_or_penalize(data: Observed, start: State, ranks: Sequence[int]) -> Solution:
    """EM, and again with a ridge if factors grow without bound while they cancel."""
    state = start
    for _ in range(4):
        ends, moves = run_em(data, state, ranks, 0.0, _LOOSE, ITERATIONS // 4)
        state = ends.member(0)
        if moves[0] <= _LOOSE or _least_congruence(state) < _CANCELLING:
            break
    if moves[0] <= CONVERGED and _least_congruence(state) >= _CANCELLING:
        return Solution(state, 0.0, True)
    ends, moves = run_em(data, state, ranks, _RIDGE, _LOOSE, 3 * ITERATIONS)
    return Solution(ends.member(0), _RIDGE, bool(moves[0] <= CONVERGED))


def correct_for_correlated_noise(
    data: Observed, state: State, ranks: Sequence[int]
) -> tuple[State, FloatArray | None]:
    """The state with the pull of correlated noise taken out, if that is a modest change."""
    correction = noise_covariance_term(data.sample, state.loadings(), state.variances)
    ends, moves = run_em(replace(data, noise_term=correction), state, ranks, 0.0, TIGHT, ITERATIONS)
    new = ends.member(0)
    cosines = [(a * b).sum(0) for a, b in zip(state.sides, new.sides, strict=True)]
    sound = moves[0] <= _LOOSE and np.min(cosines) > 0.9 and _least_congruence(new) >= _CANCELLING
    return (new, correction) if sound else (state, None)
