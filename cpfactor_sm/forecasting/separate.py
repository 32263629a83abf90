"""The paper's rule with one autoregression for each factor, in place of their VAR."""

from dataclasses import replace
from typing import Any

from ..numerics.types import FloatArray
from .autoregressions import separate_ars
from .dynamics import Dynamics
from .predictor import Factors
from .white import WhiteNoise


def estimate(
    factors: Factors, values: FloatArray, shape: Any, filled: Any, var_order: int | None
) -> Dynamics:
    """Fit the factors of adjusted values (n, cells)."""
    seen = None if filled is None else ~filled.reshape(values.shape).all(1)
    return separate_ars(values @ factors.readout.T, var_order, seen)


def predictor(factors: Factors, dynamics: Dynamics) -> WhiteNoise:
    """The rule with those dynamics."""
    return WhiteNoise(replace(factors, dynamics=dynamics))
