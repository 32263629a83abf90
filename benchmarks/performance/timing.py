"""The yardstick for speed, and a timer for comparisons within one run."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from cpfactor_sm import MatrixCPFactor


def plain_pca(endog: np.ndarray) -> Any:
    """Centring, the smaller Gram matrix, and a full eigendecomposition."""
    flat = endog.reshape(len(endog), -1)
    centred = flat - flat.mean(0)
    tall = centred.shape[1] <= len(centred)
    return np.linalg.eigh(centred.T @ centred if tall else centred @ centred.T)


def full_fit(endog: np.ndarray, method: str = "unified", **options: Any) -> Any:
    """A new model, its checks, and its ranks and loadings. Nothing is reused."""
    results = MatrixCPFactor(endog).fit(method, **options)
    return results.rank, *results.loadings


def seconds(function: Callable[[], Any], repeats: int) -> float:
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        function()
        times.append(perf_counter() - start)
    return float(np.median(times))
