"""Forecasts that are updated, period by period, with the cells already published."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics import parallel
from ..numerics.checks import MAX_RESULT_VALUES
from ..numerics.types import BoolArray, FloatArray
from . import covariance
from .predictor import Predictor, Recursion

# The covariance comes from at most this many of the latest periods, and at most this many
# held-out ones try each update. Both bound the time.
_MOST_PERIODS, _TRIALS = 1000, 128
_DRAWN_AT_ONCE = 2**20
# A sample's gaps are nowcast in this way for at most this many periods from the first. It is the
# longest usual delay in publication, two years of months, and each period costs a trial.
RAGGED_PERIODS = 24


class Nowcasts(NamedTuple):
    """Periods with their gaps filled, and the shares of a plain forecast's variance that are left.

    `cells` and `factors` allow for the period's own published cells, and the two `_before` only
    for those of earlier periods.
    """

    values: FloatArray
    cells: FloatArray
    factors: FloatArray
    cells_before: FloatArray
    factors_before: FloatArray


class _Misses(NamedTuple):
    """The errors of a period's predictions with its published cells, before them, and with none."""

    informed: FloatArray
    before: FloatArray
    blind: FloatArray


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
        lengths, rows = np.linalg.norm(self.unit, axis=0), self.unit
        if count * len(rows) > MAX_RESULT_VALUES:  # the same covariance from fewer random numbers
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        runs = parallel.batches(count, max(_DRAWN_AT_ONCE // len(rows), 1))
        shared = np.vstack([rng.standard_normal((len(run), len(rows))) @ rows for run in runs])
        shared /= np.where(lengths > 0, lengths, 1.0)
        shared[:, lengths == 0] = rng.standard_normal((count, int((lengths == 0).sum())))
        return shared * self.sizes


def _misses(
    predictor: Predictor,
    errors: Errors,
    known: BoolArray,
    shocks: Iterable[FloatArray],
    trusts: list[float],
    trial: bool,
) -> Iterator[_Misses]:
    """By period, the errors of predictions in worlds with these shocks.

    A `trial` runs on held-out errors, and fills `trusts` with how far each update is followed.
    """
    truth, guess, plain = (Recursion(predictor, np.zeros((0, known.shape[1]))) for _ in range(3))
    for step, (seen, shock) in enumerate(zip(known, shocks, strict=False)):
        blind, guessed = plain.observe(plain.predict()), guess.predict()
        true = truth.observe(truth.predict() + shock)
        trusts += [0.0] * trial
        before = true - guessed
        if seen.any() and not seen.all():
            surprise = before / errors.divisor
            whole, part, _ = errors.covariances
            update = (part if trial else whole).expected(surprise, seen)
            if trial:
                trusts[step] = _trust(surprise[:, ~seen], update[:, ~seen])
            guessed = guessed + trusts[step] * update * errors.sizes
        yield _Misses(true - guess.observe(np.where(seen, true, guessed)), before, true - blind)


def _trial(
    predictor: Predictor, errors: Errors, known: BoolArray, trusts: list[float]
) -> Iterator[_Misses]:
    held = errors.held_out()
    shocks = (np.roll(held, -step, 0) for step in range(len(known)))
    return _misses(predictor, errors, known, shocks, trusts, trial=True)


def nowcast(
    predictor: Predictor,
    errors: Errors,
    history: FloatArray,
    published: FloatArray,
    readout: FloatArray,
) -> Nowcasts:
    """The periods `published` (steps, cells), with their NaN predicted, and the variance left.

    That is a share of the plain forecast's, for the cells and for `readout` times them. It is
    measured by running the same updates on held-out errors.
    """
    known, actual = np.isfinite(published), Recursion(predictor, history)
    periods, trusts = [], list[float]()
    for values, seen, misses in zip(
        published, known, _trial(predictor, errors, known, trusts), strict=True
    ):
        mean = actual.predict()
        if trusts[-1]:
            update = errors.covariances[0].expected((values - mean)[None] / errors.divisor, seen)
            mean = mean + trusts[-1] * update[0] * errors.sizes
        informed, before, blind = (miss @ readout.T for miss in misses)
        periods.append(
            Nowcasts(
                actual.observe(np.where(seen, values, mean)),
                np.where(seen, 0.0, _share([misses.informed, misses.blind])),
                _share([informed, blind]),
                _share([misses.before, misses.blind]),
                _share([before, blind]),
            )
        )
    return Nowcasts(*map(np.array, zip(*periods, strict=True)))


def deviations(
    predictor: Predictor, errors: Errors, known: BoolArray, shocks: Iterable[FloatArray]
) -> FloatArray:
    """Each period less its prediction from the `known` cells, for `shocks` (count, cells) each."""
    trusts: list[float] = []
    if known.any():
        list(_trial(predictor, errors, known[: np.flatnonzero(known.any(1))[-1] + 1], trusts))
    drawn = np.array(
        [miss.informed for miss in _misses(predictor, errors, known, shocks, trusts, trial=False)]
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
