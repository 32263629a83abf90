"""Which combinations of the leading principal components are predictable from their past."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ...numerics.components import Components
from ...numerics.linalg import mT, spectral_bound
from ...numerics.sample import Sample
from ...numerics.types import FloatArray
from ..steps.moments import autocovariances, pair_counts

# The chance that one search takes noise for a factor. Lag 1 gets half of it.
_LEVEL = 0.001
# Tracy-Widom(1) as a shifted gamma law (Chiani 2014): shape, scale, shift.
_TRACY_WIDOM = 46.446, 0.186054, 9.84801


class Directions(NamedTuple):
    """Orthonormal combinations (r, m) of whitened components, and the tests behind them.

    `statistics` and `critical` end with the best direction that was not accepted, if any is left.
    """

    vectors: FloatArray
    statistics: list[float]
    critical: list[float]


@cache
def critical_values(dimension: int, lags: int) -> FloatArray:
    """Bounds, by lag, on root n times the top autocorrelation among so many white series.

    The symmetrised autocorrelation matrix of white noise is a Gaussian orthogonal ensemble.
    """
    levels = np.full(lags, _LEVEL / 2 / max(lags - 1, 1))
    levels[0] = _LEVEL / 2
    shape, scale, shift = _TRACY_WIDOM
    quantiles = scale * scipy.special.gammainccinv(shape, levels / 2) - shift
    return np.sqrt(2 * dimension - 1) + quantiles / (np.sqrt(2) * dimension ** (1 / 6))


class Search:
    """The whitened components and their symmetrised autocorrelations at every lag."""

    def __init__(self, sample: Sample, components: Components, lags: int) -> None:
        self.sample = sample
        self.series = components.scores / np.sqrt(components.variances)[:, None]
        stack = autocovariances(sample, self.series, lags)
        self.correlations = (stack + mT(stack)) / 2
        self._roots = np.sqrt(pair_counts(sample.n, lags))[:, 0]

    def run(self, size: int, at_least: int = 0) -> Directions:
        """Search the first `size` components, then again just past what was found.

        A weak factor sits right behind the strong ones, where a narrow search has more power.
        """
        found = self._within(size, 0)
        while (narrow := len(found.vectors) + 2) < size:
            again = self._within(narrow, 0)
            if len(again.vectors) <= len(found.vectors):
                break
            found = again
        if len(found.vectors) < at_least:
            return self._within(min(at_least + 2, len(self.series)), at_least)
        return found

    def best_lags(self, vectors: FloatArray) -> list[int]:
        """Lag 1, and the lag at which each direction is most correlated with itself."""
        own = ((vectors @ self.correlations) * vectors).sum(-1)
        return sorted({1, *(np.abs(own).argmax(0) + 1).tolist()})

    def _within(self, size: int, at_least: int) -> Directions:
        """Accept directions at the most telling lag, remove them, and repeat."""
        rest = np.eye(size, len(self.series))
        accepted, statistics, critical = [rest[:0]], [], []
        while len(rest):
            lag, vectors, scores = self._most_telling(rest)
            count = 0
            for score in scores:
                statistics.append(float(score))
                critical.append(critical_values(len(rest) - count, len(self._roots))[lag - 1])
                forced = count == 0 and size - len(rest) < at_least
                if score <= critical[-1] and not forced:
                    break
                count += 1
            if count == 0:
                break
            del statistics[size - len(rest) + count :], critical[size - len(rest) + count :]
            accepted.append(vectors[:count])
            rest = vectors[count:]
        return Directions(np.vstack(accepted), statistics, critical)

    def _most_telling(self, rest: FloatArray) -> tuple[int, FloatArray, FloatArray]:
        """The lag with the strongest evidence, its eigenvectors and their falling statistics."""
        stack = rest @ self.correlations @ rest.T
        critical = critical_values(len(rest), len(stack))
        # The robust statistic is at most the plain one, so most lags need no closer look.
        bounds = spectral_bound(stack) * self._roots[:, 0] / critical
        best, answer = -1.0, (1, rest, np.zeros(len(rest)))
        for index in np.argsort(-bounds):
            if best >= 0 and bounds[index] <= max(best, 1.0):
                break
            values, vectors = np.linalg.eigh(stack[index])
            vectors = vectors.T @ rest
            scores = self._statistics(vectors, values, int(index) + 1)
            if scores.max() / critical[index] > best:
                best, order = scores.max() / critical[index], np.argsort(-scores)
                answer = int(index) + 1, vectors[order], scores[order]
        return answer

    def _statistics(self, vectors: FloatArray, correlations: FloatArray, lag: int) -> FloatArray:
        """Root n times each autocorrelation, deflated where outliers or volatility inflate it."""
        series = vectors @ self.series
        products = self.sample.weigh(series)[:, lag:] * series[:, :-lag]
        # A Gaussian series with autocorrelation rho has a mean squared product of 1 + 2 rho^2.
        inflation = (products * products).mean(1) / (1 + 2 * correlations**2)
        return self._roots[lag - 1] * np.abs(correlations) / np.sqrt(np.maximum(inflation, 1.0))
