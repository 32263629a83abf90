"""The table of forecast rules."""

from collections.abc import Callable
from typing import NamedTuple

from .predictor import Factors, Predictor
from .white import WhiteNoise


class Rule(NamedTuple):
    """How a rule's predictor is built, and whether its VAR is on the reduced factors."""

    predictor: Callable[[Factors], Predictor]
    reduced: bool = False


RULES = {
    "reduced": Rule(WhiteNoise, reduced=True),
    "cp": Rule(WhiteNoise),
}
