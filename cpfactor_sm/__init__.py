"""CP-factor models for matrix-valued time series, in the style of statsmodels.

The names here, with those that `baselines` and `datasets` export, are the public API. Every
other module is internal.
"""

from importlib.metadata import version

from . import baselines, datasets
from .data.readers.tables import read_table
from .matrix import MatrixCPFactor, MatrixCPFactorResults
from .studies.montecarlo import monte_carlo
from .studies.rolling import Forecaster, rolling_forecast
from .studies.simulation import loading_error, simulate
from .tensor import TensorCPFactor, TensorCPFactorResults

__version__ = version("cpfactor_sm")

__all__ = [
    "Forecaster",
    "MatrixCPFactor",
    "MatrixCPFactorResults",
    "TensorCPFactor",
    "TensorCPFactorResults",
    "baselines",
    "datasets",
    "loading_error",
    "monte_carlo",
    "read_table",
    "rolling_forecast",
    "simulate",
]
