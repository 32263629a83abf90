"""Models that are not CP, to compare forecasts with.

Each takes the input and options of `MatrixCPFactor`, and `fit()` gives `BaselineResults`.
"""

from .mar import MAR
from .pooled import PooledAR
from .results import BaselineResults
from .simple import CellAR, HistoricalMean, Zero
from .tspca import TSPCA
from .tucker import TuckerFactor

__all__ = [
    "MAR",
    "TSPCA",
    "BaselineResults",
    "CellAR",
    "HistoricalMean",
    "PooledAR",
    "TuckerFactor",
    "Zero",
]
