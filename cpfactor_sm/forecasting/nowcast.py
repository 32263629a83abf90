"""Forecasts that are updated, period by period, with the cells already published."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..numerics.types import FloatArray
from . import covariance
from .predictor import Predictor, Recursion

_MOST_PERIODS = 1000
_TRIALS = 128


class Errors:
    """The latest one-step errors of a sample, with NaN for gaps, and each cell's `variances`."""

    def __init__(self, errors: FloatArray, variances: FloatArray, shape: tuple[int, ...]) -> None:
        errors = errors[np.isfinite(errors).any(1)][-_MOST_PERIODS:]
        seen, errors = np.isfinite(errors), np.nan_to_num(errors)
        sizes = np.sqrt((errors**2).sum(0) / np.maximum(seen.sum(0), 1))
        varies = sizes > 1e-12 * sizes.max()
        self.unit = errors / np.where(varies, sizes, np.inf)
        self.sizes, self._shape = np.sqrt(variances) * (varies | ~seen.any(0)), shape

    @cached_property
    def covariances(self) -> tuple[covariance.Covariance, covariance.Covariance, FloatArray]:
        """The covariance, one that lacks some periods, and those periods to try it on."""
        return covariance.estimate(self.unit, self._shape)

    def draws(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Normal errors with the sample's correlations and the cells' variances, (count, cells)."""
        lengths = np.linalg.norm(self.unit, axis=0)
        shared = (
            rng.standard_normal((count, len(self.unit)))
            @ self.unit
            / np.where(lengths > 0, lengths, 1.0)
        )
        shared[:, lengths == 0] = rng.standard_normal((count, int((lengths == 0).sum())))
        return shared * self.sizes


def nowcast(
    predictor: Predictor,
    errors: Errors,
    history: FloatArray,
    published: FloatArray,
    readout: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The periods `published` (steps, cells), with their NaN predicted, and the variance left.

    That is a share of the plain forecast's, for the cells and for `readout` times them. It is
    measured by running the same updates on held-out errors.
    """
    known, none = np.isfinite(published), history[:0]
    whole, part, held = errors.covariances
    held = held[:: -(-len(held) // _TRIALS)]
    sizes, divisor = errors.sizes, np.where(errors.sizes > 0, errors.sizes, np.inf)
    actual, truth, guess, plain = (Recursion(predictor, x) for x in (history, none, none, none))
    means, cells, factors = [], [], []
    for step, seen in enumerate(known):
        mean, blind, guessed = actual.predict(), plain.observe(plain.predict()), guess.predict()
        true = truth.observe(truth.predict() + np.roll(held, -step, 0) * sizes)
        if seen.any() and not seen.all():
            surprise = (true - guessed) / divisor
            update = part.expected(surprise, seen)
            trust = _trust(surprise[:, ~seen], update[:, ~seen])
            guessed = guessed + trust * update * sizes
            mean = (
                mean
                + trust * whole.expected((published[step] - mean)[None] / divisor, seen)[0] * sizes
            )
        means.append(actual.observe(np.where(seen, published[step], mean)))
        misses = [true - guess.observe(np.where(seen, true, guessed)), true - blind]
        cells.append(np.where(seen, 0.0, _share(misses)))
        factors.append(_share([miss @ readout.T for miss in misses]))
    return np.array(means), np.array(cells), np.array(factors)


def _trust(errors: FloatArray, updates: FloatArray) -> float:
    """The share of an update, at most all, that would have done best. Each period counts alike."""
    weights = 1 / np.sqrt((errors**2).mean(1) + 1e-9)
    gain, cost = weights @ (errors * updates).sum(1), weights @ (updates**2).sum(1)
    return float(np.clip(1.1 * gain / max(cost, 1e-100), 0.0, 1.0))


def _share(misses: Sequence[FloatArray]) -> FloatArray:
    """Informed over blind squared errors. With few trials they are pulled to their mean."""
    informed, blind = ((miss**2).sum(0) for miss in misses)
    shares = informed / np.where(blind > 0, blind, 1.0) + (blind == 0)
    weight = 3 / (3 + len(misses[0]))
    return np.minimum(
        (1 - weight) * shares + weight * np.mean(shares[shares > 0]) if shares.any() else shares,
        1.0,
    )
