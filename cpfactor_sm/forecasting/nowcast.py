"""Forecasts that are updated, period by period, with the cells already published."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..numerics.types import BoolArray, FloatArray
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

    @property
    def divisor(self) -> FloatArray:
        """`sizes`, but infinite for a cell that cannot surprise."""
        return np.where(self.sizes > 0, self.sizes, np.inf)

    def held_out(self) -> FloatArray:
        """Errors that the second covariance has not seen."""
        held = self.covariances[2]
        return held[:: -(-len(held) // _TRIALS)] * self.sizes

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


def _misses(
    predictor: Predictor,
    errors: Errors,
    known: BoolArray,
    shocks: Iterable[FloatArray],
    trusts: list[float],
    trial: bool,
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """By period, the errors of informed and of blind predictions in worlds with these shocks.

    A `trial` runs on held-out errors, and fills `trusts` with how far each update is followed.
    """
    truth, guess, plain = (Recursion(predictor, np.zeros((0, known.shape[1]))) for _ in range(3))
    for step, (seen, shock) in enumerate(zip(known, shocks, strict=False)):
        blind, guessed = plain.observe(plain.predict()), guess.predict()
        true = truth.observe(truth.predict() + shock)
        trusts += [0.0] * trial
        if seen.any() and not seen.all():
            surprise = (true - guessed) / errors.divisor
            whole, part, _ = errors.covariances
            update = (part if trial else whole).expected(surprise, seen)
            if trial:
                trusts[step] = _trust(surprise[:, ~seen], update[:, ~seen])
            guessed = guessed + trusts[step] * update * errors.sizes
        yield true - guess.observe(np.where(seen, true, guessed)), true - blind


def _trial(
    predictor: Predictor, errors: Errors, known: BoolArray, trusts: list[float]
) -> Iterator[tuple[FloatArray, FloatArray]]:
    held = errors.held_out()
    shocks = (np.roll(held, -step, 0) for step in range(len(known)))
    return _misses(predictor, errors, known, shocks, trusts, trial=True)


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
    known, actual = np.isfinite(published), Recursion(predictor, history)
    means, cells, factors, trusts = [], [], [], list[float]()
    for values, seen, misses in zip(
        published, known, _trial(predictor, errors, known, trusts), strict=True
    ):
        mean = actual.predict()
        if trusts[-1]:
            update = errors.covariances[0].expected((values - mean)[None] / errors.divisor, seen)
            mean = mean + trusts[-1] * update[0] * errors.sizes
        means.append(actual.observe(np.where(seen, values, mean)))
        cells.append(np.where(seen, 0.0, _share(misses)))
        factors.append(_share([miss @ readout.T for miss in misses]))
    return np.array(means), np.array(cells), np.array(factors)


def deviations(
    predictor: Predictor, errors: Errors, known: BoolArray, rng: np.random.Generator, count: int
) -> FloatArray:
    """Draws of each period less its prediction from the `known` cells, (steps, count, cells)."""
    trusts: list[float] = []
    if known.any():
        list(_trial(predictor, errors, known[: np.flatnonzero(known.any(1))[-1] + 1], trusts))
    shocks = (errors.draws(rng, count) for _ in known)
    drawn = np.array(
        [miss for miss, _ in _misses(predictor, errors, known, shocks, trusts, trial=False)]
    )
    return drawn * np.sqrt(predictor.excess(len(known)))[:, None, None]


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
