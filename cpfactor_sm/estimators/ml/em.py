"""EM for cov(vec Y_t) = L S L' + Psi, with L a Khatri-Rao product and Psi an outer product."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.ascent import ascend
from ...numerics.linalg import khatri_rao, mT, outer, unit_columns
from ...numerics.types import FloatArray, IntArray
from ..steps.noise import Variances, product_form, total_profile
from .als import update_sides, with_ridge
from .expectation import Moments, Observed

# Log variances matter less than loadings, and in a small panel can creep on for ever.
_NOISE_WEIGHT = 0.03


class State(NamedTuple):
    """The sides (..., p_j, d), the noise variances (..., p_j), and a root of S (..., d, d).

    The sides are over the noise's standard deviations, and have unit columns. So S is in units of
    the noise.
    """

    sides: Sequence[FloatArray]
    variances: Variances
    root: FloatArray

    def loadings(self) -> list[FloatArray]:
        """The sides in the data's units."""
        pairs = zip(self.sides, self.variances, strict=True)
        return [side * np.sqrt(part)[..., None] for side, part in pairs]

    def signal_to_noise(self) -> FloatArray:
        """The eigenvalues of the common component's covariance, in units of the noise, rising."""
        gram = np.prod([mT(side) @ side for side in self.sides], axis=0)
        return np.linalg.eigvalsh(mT(self.root) @ gram @ self.root)

    def member(self, number: int) -> "State":
        """One of a batch."""
        sides, variances = ([x[number] for x in parts] for parts in self[:2])
        return State(sides, tuple(variances), self.root[number])


def _packed(state: State) -> FloatArray:
    """Coordinates of like size, in which any point is a valid state, shape (..., k)."""
    batch, sizes = state.root.shape[:-2], np.linalg.norm(state.root, axis=-1)
    parts = (
        *state.sides,
        *(_NOISE_WEIGHT * np.log(part) for part in state.variances),
        np.log(sizes),
        state.root / sizes[..., None],
    )
    return np.concatenate([part.reshape(*batch, -1) for part in parts], axis=-1)


def _unpacked(points: FloatArray, shape: Sequence[int], d: int) -> State:
    ends = np.cumsum([0, *(p * d for p in shape), *shape, d, d * d])
    *parts, sizes, root = (points[:, a:b] for a, b in zip(ends, ends[1:], strict=False))
    sides = [unit_columns(part.reshape(len(points), -1, d)) for part in parts[: len(shape)]]
    variances = tuple(
        np.exp(np.clip(part / _NOISE_WEIGHT, -60, 60)) for part in parts[len(shape) :]
    )
    return State(
        sides, variances, root.reshape(-1, d, d) * np.exp(np.clip(sizes, -30, 30))[..., None]
    )


def _moments(data: Observed, state: State, ridge: float) -> Moments:
    basis = mT(state.root) @ khatri_rao(*state.loadings())
    prior = np.eye(basis.shape[1]) + ridge * mT(state.root) @ state.root
    return data.moments(basis, outer(state.variances), prior)


def _step(
    data: Observed, state: State, ranks: Sequence[int], ridge: float, floors: Variances
) -> tuple[State, FloatArray]:
    """The next state, and this one's objective."""
    moments, noise = _moments(data, state, ridge), outer(state.variances)
    cross = state.root @ moments.cross / np.sqrt(noise)[:, None]
    second = state.root @ moments.second @ mT(state.root)
    sides = update_sides(
        cross.reshape(*cross.shape[:2], *data.sample.shape), second, state.sides, ranks, ridge
    )
    variances = state.variances
    if not ridge:  # the penalty would count as noise
        basis = khatri_rao(*sides)
        rest = moments.squares + noise * ((second @ basis - 2 * cross) * basis).sum(1)
        variances = product_form(np.maximum(rest, 1e-11 * moments.squares), variances, floors)
        changes = zip(sides, state.variances, variances, strict=True)
        sides = [side * np.sqrt(old / new)[..., None] for side, old, new in changes]
    lengths = np.prod([np.linalg.norm(side, axis=1) for side in sides], axis=0)
    root = lengths[..., None] * _cholesky_or_nan(second)
    return State([unit_columns(side) for side in sides], variances, root), moments.objective


def _cholesky_or_nan(covariances: FloatArray) -> FloatArray:
    """Cholesky factors; NaN for a matrix that has none, so that it fails alone."""
    try:
        return np.linalg.cholesky(with_ridge(covariances, 1e-11))
    except np.linalg.LinAlgError:
        if len(covariances) == 1:
            return covariances * np.nan
        return np.concatenate([_cholesky_or_nan(one[None]) for one in covariances])


def run_em(
    data: Observed,
    start: State,
    ranks: Sequence[int],
    ridge: float,
    tolerance: float,
    iterations: int,
) -> tuple[State, FloatArray]:
    """The states where EM ends, one for each replicate, and how far sides and Psi last moved.

    `ridge` penalises the factors' variances, which bounds factors that would cancel each other.
    """
    shape, d, floors = data.sample.shape, len(start.root), total_profile(data.sample)

    def step(points: FloatArray, members: IntArray) -> tuple[FloatArray, FloatArray]:
        state, objective = _step(
            data.subset(members), _unpacked(points, shape, d), ranks, ridge, floors
        )
        return _packed(state), objective

    count = 1 if data.sample.weights is None else len(np.atleast_2d(data.sample.weights))
    with np.errstate(all="ignore"):
        ends, moves = ascend(
            step, np.tile(_packed(start), (count, 1)), (d + 1) * sum(shape), tolerance, iterations
        )
    return _unpacked(ends, shape, d), moves


def log_likelihood(data: Observed, state: State) -> float:
    """The Gaussian log-likelihood of the observed values, in the data's own units."""
    sample = data.sample
    counts = sample.n - (np.zeros(sample.cells) if data.gaps is None else data.gaps.sum(0))
    if len(state.root):
        objective = _moments(
            data, _unpacked(_packed(state)[None], sample.shape, len(state.root)), 0.0
        ).objective[0]
    else:
        noise = outer(state.variances)
        objective = -(counts / sample.n * np.log(noise) + data.squares / noise).sum()
    scale = sample.unit * (1.0 if sample.cell_scale is None else sample.cell_scale)
    return float(sample.n * objective / 2 - (counts * np.log(np.sqrt(2 * np.pi) * scale)).sum())
