"""The table of forecast rules."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..numerics.types import BoolArray, FloatArray
from . import separate
from .dynamics import Dynamics
from .full import rule as full
from .predictor import Factors, Predictor
from .white import WhiteNoise


class Rule(NamedTuple):
    """How a rule's predictor is built from the `Factors`, and whether those are the reduced ones.

    A rule that learns more from the data has an `estimate`, whose `record` is saved and is the
    predictor's second argument. One with `own` dynamics for the cells also nowcasts every gap at
    the end of a sample.
    """

    predictor: Callable[..., Predictor]
    reduced: bool = False
    estimate: Callable[..., Any] | None = None
    record: type = type(None)
    own: bool = False


def _estimate_full(
    factors: Factors,
    values: FloatArray,
    shape: tuple[int, ...],
    filled: BoolArray | None,
    var_order: int | None,
) -> full.FullDynamics:
    fitted = full.estimate(factors, values, shape, filled, var_order)
    return full.with_intervals(factors, fitted, values, filled)


RULES = {
    "reduced": Rule(WhiteNoise, reduced=True),
    "cp": Rule(WhiteNoise),
    "ar": Rule(separate.predictor, estimate=separate.estimate, record=Dynamics),
    "full": Rule(full.Full, estimate=_estimate_full, record=full.FullDynamics, own=True),
}
