"""Check every size that a saved document states, before anything is built from it.

A true file holds the numbers behind each of its sizes, so none can pass the count of its numbers.
The walk knows no field names, so it covers new fields too. A formula's sizes appear only as it is
worked out, and `data.expressions` checks them then.
"""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.checks import MAX_REPLICATES


def _nodes(node: Any) -> Iterator[Any]:
    yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _nodes(child)


def _stated_size(node: Any) -> int:
    """The number of entries that something built from this part of a document may have."""
    if isinstance(node, np.ndarray):
        return prod(filter(None, node.shape))  # an empty array may claim any number of rows
    if isinstance(node, dict) and node.get("kind") == "range":
        return len(range(*node["values"]))
    if isinstance(node, dict) and node.get("kind") == "labels":
        dtype = pd.api.types.pandas_dtype(node["dtype"])
        if isinstance(dtype, np.dtype) and dtype.itemsize > np.dtype(complex).itemsize:
            raise ValueError("Labels are never saved in a type wider than a number.")
    return 0


def check_sizes(document: dict[str, Any]) -> None:
    """Refuse a document that states a size beyond the numbers that it holds."""
    nodes = list(_nodes(document))
    held = sum(node.size for node in nodes if isinstance(node, np.ndarray))
    # A fit without factors has an empty row for each bootstrap replicate.
    empty_rows = max(held, MAX_REPLICATES)
    for node in nodes:
        if _stated_size(node) > (empty_rows if isinstance(node, np.ndarray) else held):
            raise ValueError("The file states a size beyond the numbers that it holds.")
