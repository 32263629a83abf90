"""Data sets, and a reader for Kenneth French's files."""

from ..data.readers.french import read_french
from . import airport_weather, fama_french, flights, synthetic, texas_housing, texas_levels
from ._dataset import Dataset

__all__ = [
    "Dataset",
    "airport_weather",
    "fama_french",
    "flights",
    "read_french",
    "synthetic",
    "texas_housing",
    "texas_levels",
]
