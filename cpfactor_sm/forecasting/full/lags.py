"""Which lags the cells need, from their pooled partial autocorrelations."""

from typing import NamedTuple

import numpy as np

from ...numerics.linalg import durbin_levinson
from ...numerics.types import FloatArray

_LEAST, _MOST = 12, 50
_FAR_LAGS, _FARTHEST = 8, 400
_NOTABLE, _SEASONAL = 0.06, 0.1
_SAMPLED_PERIODS = 256


class Lags(NamedTuple):
    """Those of a cell's own past, and those at which it also follows other cells."""

    own: tuple[int, ...]
    shared: tuple[int, ...]


def unbroken(lags: tuple[int, ...]) -> int:
    """How far the lags run from 1 without a gap."""
    return sum(lag == place for place, lag in enumerate(lags, 1))


def independent_share(series: FloatArray) -> float:
    """How many independent series (n, cells) are worth, as a share of their number."""
    some = series[:: -(-len(series) // _SAMPLED_PERIODS)]
    some = some / np.maximum(np.sqrt((some**2).mean(0)), 1e-100)
    products = some @ some.T
    # Two periods' inner product has the sum of squared correlations as its variance.
    squares = ((products**2).sum() - (products.diagonal() ** 2).sum()) / max(
        len(some) * (len(some) - 1), 1
    )
    return float(1 / max(squares / series.shape[1], 1.0))


def _partial_autocorrelations(series: FloatArray, most: int) -> FloatArray:
    """Of all series together."""
    size = 1 << (len(series) + most).bit_length()
    power = sum(
        (np.abs(np.fft.rfft(part, size)) ** 2).sum(0)
        for part in np.array_split(series.T, series.shape[1] // 64 + 1)
    )
    return durbin_levinson(np.fft.irfft(power)[None, : most + 1])[0][0, 1:].diagonal()


def chosen_lags(series: FloatArray) -> Lags:
    """Every lag up to the last notable one, and single far ones such as a week of hours.

    The series (n, cells) have unit variance.
    """
    n, clipped = len(series), np.clip(series, -4, 4)
    most = max(min(_MOST, n // 4), 1)
    partials = _partial_autocorrelations(clipped, min(n // 2, _FARTHEST))
    share = independent_share(np.clip(series[1:] - partials[0] * series[:-1], -3, 3))
    sizes, error = np.abs(partials), 1 / np.sqrt(series.size * share)
    near = np.flatnonzero(sizes[:most] > max(_NOTABLE, 3 * error))
    last = min(max(near.max(initial=0) + 1, _LEAST), most)
    # Far lags are many to search among, so they need more evidence.
    far = [
        k + _MOST + 1
        for k in np.argsort(-sizes[_MOST:])[:_FAR_LAGS]
        if sizes[k + _MOST] > max(_NOTABLE, 4 * error)
    ]
    season = [
        k + 4 for k in np.argsort(-sizes[3:last])[:1] if sizes[k + 3] > max(_SEASONAL, 3 * error)
    ]
    shared = [k for k in (1, 2, *season) if k <= last]
    return Lags((*range(1, last + 1), *sorted(map(int, far))), tuple(map(int, shared)))
