"""Regressions whose shrinkage the data chooses."""

from itertools import product

import numpy as np

from ...numerics.linalg import lagged
from ...numerics.types import FloatArray

_FOLDS = 4
_RIDGES = 10.0 ** np.arange(-4, 3.1, 0.5)


def pooled(grams: FloatArray, sums: FloatArray) -> FloatArray:
    """One set of coefficients for all cells, from their X'X (cells, k, k) and X'y (cells, k)."""
    return np.linalg.solve(grams.sum(0) + np.eye(sums.shape[1]), sums.sum(0))


def towards_the_mean(grams: FloatArray, sums: FloatArray, share: float) -> tuple[FloatArray, float]:
    """Each cell's coefficients, shrunk to their mean, and how many are in effect free.

    The moments are over each cell's error variance. Each term's variance across cells is
    estimated by empirical Bayes. The mean is shrunk to zero by James and Stein's rule, with the
    cells counted at their independent `share`.
    """
    k = sums.shape[1]
    mean, spread = pooled(grams, sums), np.full(k, 0.003)
    for turn in range(4):
        posterior = np.linalg.inv(grams + np.diag(1 / spread))
        learnt = 1 - posterior.diagonal(0, 1, 2).mean(0) / spread
        own = (posterior @ (sums - grams @ mean)[..., None])[..., 0]
        if turn == 1:  # the mean again, now that no cell's own terms weigh on it
            precision = len(sums) * np.diag(1 / spread) - posterior.sum(0) / np.outer(
                spread, spread
            )
            mean = mean + np.linalg.solve(precision + np.eye(k), own.sum(0) / spread)
            mean *= 1 - k / max(share * mean @ precision @ mean, k)
        elif turn < 3:
            # Less one standard error, so that a term which is alike in all cells stays so.
            doubt = np.sqrt(2 / len(sums)) * spread * (1 - learnt) * (turn == 2)
            spread = np.maximum(((own**2).mean(0) - doubt) / np.maximum(learnt, 1e-6), 1e-6)
    return mean + own, float(learnt.sum() + k / max(share * len(sums), 1))


def validated_ridge(inputs: FloatArray, targets: FloatArray) -> tuple[FloatArray, float]:
    """Coefficients (k, m) for cases (periods, ..., k) and (periods, ..., m), and how many are free.

    The ridge is the best over runs of periods held out. If none helps, the coefficients are zero.
    """
    k, m = inputs.shape[-1], targets.shape[-1]
    runs = zip(np.array_split(inputs, _FOLDS), np.array_split(targets, _FOLDS), strict=True)
    folds = [(x.T @ x, x.T @ y) for x, y in ((x.reshape(-1, k), y.reshape(-1, m)) for x, y in runs)]
    gram, sums = (np.sum(parts, axis=0) for parts in zip(*folds, strict=True))
    ridges, gains = _RIDGES * max(np.trace(gram) / k, 1e-100), np.zeros(len(_RIDGES))
    for held_gram, held_sums in folds:
        values, vectors = np.linalg.eigh(gram - held_gram)
        coefs = vectors @ (vectors.T @ (sums - held_sums) / (values + ridges[:, None])[..., None])
        gains += ((2 * held_sums - held_gram @ coefs) * coefs).sum((1, 2))
    if gains.max() <= 0:
        return np.zeros((k, m)), 0.0
    inverse = np.linalg.inv(gram + ridges[gains.argmax()] * np.eye(k))
    return inverse @ sums, float((inverse * gram).sum())


def shrunk_var(series: FloatArray, order: int) -> tuple[FloatArray, float]:
    """VAR matrices (order, d, d) of centred series (n, d), and an equation's free coefficients.

    The prior shrinks long lags and other series more, as far as the marginal likelihood asks.
    """
    d, sizes = series.shape[1], np.maximum(series.std(0), 1e-100)
    past = lagged((series / sizes).T, order)[..., order:].reshape(order * d, -1)
    present, lags = (series / sizes)[order:].T, np.repeat(np.arange(1, order + 1), d)
    # Turbulent periods count for less, or a few of them would decide both prior and estimate.
    errors = present - np.linalg.lstsq(past[:d].T, present.T, rcond=None)[0].T @ past[:d]
    turbulence = ((errors / np.maximum(errors.std(1, keepdims=True), 1e-100)) ** 2).mean(0)
    roots = 1 / np.sqrt(np.maximum(turbulence / (1 + 2 * np.sqrt(2 / d)), 1.0))
    past, present = past * roots, present * roots
    gram, coefs, free = past @ past.T, np.zeros((d, order * d)), 0.0
    for i, target in enumerate(present):
        others = np.tile(np.arange(d) != i, order)
        grid = product((1e-4, 0.01, 0.1, 1), (0.01, 0.3), (0.01, 0.3), (0, 2))
        priors = np.array([a * b**others * c ** (lags > 1) / lags**e for a, b, c, e in grid])
        best = -np.inf
        for prior in priors:
            precision, sums = gram + np.diag(1 / prior), past @ target
            found = np.linalg.solve(precision, sums)
            left = max(target @ target - sums @ found, 1e-100)
            evidence = (
                -np.linalg.slogdet(precision)[1] - np.log(prior).sum() - len(target) * np.log(left)
            )
            if evidence > best:
                best, coefs[i], chosen = evidence, found, precision
        free += np.trace(np.linalg.solve(chosen, gram)) / d
    return (coefs.reshape(d, order, d) * (sizes[:, None] / sizes)[:, None]).transpose(
        1, 0, 2
    ).copy(), float(free)
