"""What kind of record each series has: absent, sparse, stopped, short or of a lower frequency."""

from typing import NamedTuple

import numpy as np

from ..numerics.types import BoolArray, IntArray

# A series has stopped if it lacks this share of the last periods, and at least so many. Less is
# the usual delay in publication.
_STOPPED_SHARE, _STOPPED_PERIODS = 0.05, 4
# A spacing is regular once it shows in this many intervals between values.
_FEWEST_INTERVALS = 3


class Records(NamedTuple):
    """Masks of the cells, of which at most one holds for each, and the periods between values."""

    absent: BoolArray
    sparse: BoolArray
    stopped: BoolArray
    short: BoolArray
    spacings: IntArray


def records(gaps: BoolArray, sparse: BoolArray | None) -> Records:
    """Classify the cells of gaps (n, cells)."""
    seen, periods = ~gaps, np.arange(len(gaps))[:, None]
    counts, absent = seen.sum(0), np.asarray(gaps.all(0))
    few = absent if sparse is None else sparse | absent
    spacings = np.gcd.reduce((periods - seen.argmax(0)) * seen, axis=0)
    spacings = np.where(counts > _FEWEST_INTERVALS, spacings, 1)
    delays = seen[::-1].argmax(0) - (spacings - 1)
    stopped = ~few & (delays >= max(_STOPPED_SHARE * len(gaps), _STOPPED_PERIODS))
    short = ~few & ~stopped & (2 * counts * spacings < seen.any(1).sum())
    return Records(absent, few & ~absent, stopped, short, spacings)
