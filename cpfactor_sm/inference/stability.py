"""A test for a break in the loadings at an unknown date.

The leading components of the residuals are regressed on the factors before and after each date.
Regression, unlike covariance, does not change with the factors' mean or variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimators.steps.noise import fitted_product, noise_covariance_term
from ..numerics import parallel
from ..numerics.components import leading_components
from ..numerics.linalg import column_space, falling_eigh, khatri_rao, outer
from ..numerics.sample import Sample
from ..numerics.types import FloatArray, IntArray

_COMPONENTS = 10
_MOST_DATES = 300


class Stability(NamedTuple):
    """The statistic at each candidate for the first period after a break, and its maximum's law."""

    dates: IntArray
    path: FloatArray
    maxima: FloatArray


def _split(terms: FloatArray, dates: IntArray) -> tuple[FloatArray, FloatArray]:
    """Sums of terms (..., n, a, b) before and from each date."""
    running = np.add.reduceat(terms, np.r_[0, dates], axis=-3).cumsum(-3)
    return running[..., :-1, :, :], running[..., -1:, :, :] - running[..., :-1, :, :]


def _lasting(series: FloatArray, dates: IntArray, edge: float) -> FloatArray:
    """Directions (d, k) among orthonormal factors (n, d) that serve both sides of a break.

    A fit may absorb a break by extra factors, each alive on one side only. Then the directions
    halfway between the two sides' own show it.
    """
    n, d = series.shape
    counts = dates[:, None, None], n - dates[:, None, None]
    parts = [
        x / count
        for x, count in zip(
            _split(series[:, :, None] * series[:, None], dates), counts, strict=True
        )
    ]
    fits = sum(
        count[:, 0, 0] * np.linalg.slogdet(x + 1e-9 * edge * np.eye(d))[1]
        for x, count in zip(parts, counts, strict=True)
    )
    sides = [falling_eigh(x[np.argmin(fits)]) for x in parts]
    alive = max(1, *(int((values > edge).sum()) for values, _ in sides))
    first, second = (vectors[:, :alive] for _, vectors in sides)
    left, _, right = np.linalg.svd(first.T @ second)
    return np.linalg.qr(first @ left + second @ right.T)[0]


def _path(
    scores: FloatArray, inverses: Sequence[FloatArray], weights: FloatArray, dates: IntArray
) -> FloatArray:
    """Chow's statistic on the slopes, for scores (..., n, 1 + d, r), at each date."""
    before, after = (x @ sums for x, sums in zip(inverses, _split(scores, dates), strict=True))
    change = (before - after)[..., 1:, :]
    return (change * (weights @ change)).sum((-2, -1))


def _maxima(
    design: FloatArray,
    scores: FloatArray,
    fixed: tuple,
    block_length: int,
    seed: int,
    replicates: range,
) -> FloatArray:
    """The largest statistic, with the signs of whole blocks of residuals flipped at random."""
    n, signs = len(design), []
    for number in replicates:
        rng = np.random.default_rng([seed, number])
        blocks = (np.arange(n) + rng.integers(block_length)) // block_length
        signs.append(rng.choice([-1.0, 1.0], n // block_length + 2)[blocks])
    drawn = np.array(signs)[:, :, None, None] * scores
    return _path(drawn, *fixed).max(1) / _spread(drawn, design)


def _centred(scores: FloatArray, design: FloatArray) -> FloatArray:
    """Scores at the slopes of the whole sample."""
    slopes = np.linalg.pinv(design.T @ design) @ scores.sum(-3)
    return scores - design[:, :, None] * (design @ slopes)[..., None, :]


def _spread(scores: FloatArray, design: FloatArray) -> FloatArray:
    return (_centred(scores, design)[..., 1:, :] ** 2).mean((-3, -2, -1))


def stability(
    values: FloatArray,
    sides: Sequence[FloatArray],
    trim: float,
    reps: int,
    block_length: int,
    seed: int,
    n_jobs: int | None,
) -> Stability:
    """Test adjusted values (n, cells) that have the loadings `sides`."""
    shape, basis = [len(side) for side in sides], khatri_rao(*sides)
    values = values - values.mean(0)
    space = column_space(basis.T)
    rest = values - values @ space @ space.T
    if (rest**2).sum() <= 1e-18 * (values**2).sum():
        raise ValueError("The factors fit the data exactly, so there are no residuals to test.")
    squares = (rest**2).mean(0)
    variances = fitted_product(np.maximum(squares, 1e-4 * np.median(squares[squares > 0])), shape)
    root = np.sqrt(outer(variances))
    values, rest, space = values / root, rest / root, column_space((basis / root).T)
    # Most of the noise's autocorrelation is filtered out, and the blocks allow for what is left.
    values = values[1:] - np.vdot(rest[1:], rest[:-1]) / np.vdot(rest, rest) * values[:-1]
    values -= values.mean(0)
    n, series = len(values), values @ space
    margin = max(int(trim * n), 2 * space.shape[1] + 3)
    if n < 2 * margin:
        raise ValueError(
            f"The test needs at least {2 * margin + 1} periods, but endog has {n + 1}."
        )
    dates = np.unique(np.linspace(margin, n - margin, _MOST_DATES).astype(int))
    noise = Sample((values - series @ space.T)[:, :, None])
    space = space @ _lasting(
        series, dates, float(leading_components(noise, 1).variances[0]) * noise.unit**2
    )
    series = values @ space
    rest = values - series @ space.T
    found = leading_components(Sample(rest[:, :, None]), min(_COMPONENTS, n // 8 + 1))
    directions = found.weights / np.sqrt(found.variances)[:, None]
    design = np.column_stack([np.ones(n), series / series.std(0)])
    scores = design[:, :, None] * (rest @ directions.T)[:, None]
    # Correlated noise is in the factors and in the residuals alike. Left in, its part of a slope
    # would change with the factors' variance.
    whole = Sample(values.reshape(n, *shape))
    white = [side / np.sqrt(part)[:, None] for side, part in zip(sides, variances, strict=True)]
    u, v = noise_covariance_term(whole, white, tuple(np.ones(size) for size in shape))
    shared = ((u @ space).T @ (v @ directions.T) + (v @ space).T @ (u @ directions.T)) / series.std(
        0
    )[:, None]
    scores[:, 1:] -= (rest**2).mean(1)[:, None, None] * shared
    inverses = [np.linalg.pinv(x) for x in _split(design[:, :, None] * design[:, None], dates)]
    fixed = inverses, np.linalg.pinv((inverses[0] + inverses[1])[:, 1:, 1:]), dates
    scores = _centred(scores, design)
    shared_arguments = design, scores, fixed, block_length, seed
    batches = parallel.batches(reps, max(2**20 // scores.size, 1))
    maxima = np.concatenate(parallel.run(_maxima, shared_arguments, batches, n_jobs, "bootstrap"))
    return Stability(dates + 1, _path(scores, *fixed) / _spread(scores, design), maxima)
