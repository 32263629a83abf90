"""Estimators: a `Sample` in, a `CPEstimate` out. They know NumPy and SciPy alone."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from . import cpca, hope, iv, pencil, unified
from .estimate import CPEstimate, Loadings, Rank, Settings
from .sample import Sample


class Method(NamedTuple):
    """A CP method: its three entry points, the options that it reads, and its assumption."""

    estimate: Callable[[Sample, Settings], CPEstimate]
    select: Callable[[Sample, Settings], Rank]
    replicate: Callable[[Sample, Settings, CPEstimate], Loadings]
    options: frozenset[str]
    full_rank: bool


def _method(module: ModuleType, options: str, full_rank: bool = False) -> Method:
    names = frozenset(options.split())
    return Method(module.estimate, module.select, module.replicate, names, full_rank)


METHODS = {
    "unified": _method(unified, "lags factor_lags xi threshold"),
    "iv": _method(iv, "lags"),
    "refined": _method(pencil, "lags xi threshold", full_rank=True),
    "direct": _method(pencil, "xi threshold", full_rank=True),
    "cpca": _method(cpca, "lags", full_rank=True),
    "hope": _method(hope, "lags", full_rank=True),
}
