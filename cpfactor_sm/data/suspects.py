"""Gaps that look like the work of a mistyped label."""

from difflib import get_close_matches

import numpy as np

from ..numerics.linalg import unfolded
from ..numerics.types import BoolArray
from .calendar.timeline import spell
from .labels import Labels, axis_word

_SPARSE_SHARE = 0.75


def suspect_labels(gaps: BoolArray, labels: Labels) -> list[str]:
    """For each axis, a message on a label that is nearly empty, or that fills another's gaps."""
    messages = []
    for axis, names in enumerate(labels.axes):
        seen = ~unfolded(gaps, axis + 1, gaps.ndim)
        counts = seen.sum(1)
        rare, texts = int(counts.argmin()), [str(name) for name in names]
        if counts[rare] == seen.shape[1] or not (labels.labelled and counts[rare]):
            continue
        apart = np.flatnonzero(~(seen & seen[rare]).any(1) & (counts > 0))
        folded = {texts[k].strip().casefold(): texts[k] for k in apart}
        twins = get_close_matches(texts[rare].strip().casefold(), folded, 1, 0.5)
        if twins or counts[rare] < (1 - _SPARSE_SHARE) * counts.max():
            often = (
                "only once"
                if counts[rare] == 1
                else f"in {counts[rare]} of {seen.shape[1]} entries"
            )
            twin = f", just where {folded[twins[0]]!r} is absent" if twins else ""
            messages.append(
                f"The {axis_word(axis)} {names.tolist()[rare]!r} appears {often}{twin}. Check that "
                "its label is not misspelt."
            )
    seen = ~gaps.reshape(len(gaps), -1)
    lone = np.flatnonzero(seen.sum(1) == 1)
    # A mistyped date leaves its one value missing from another period.
    if labels.labelled and seen.shape[1] > 3 and len(lone) == 1:
        absent = ~seen[:, seen[lone[0]].argmax()] & (seen.sum(1) == seen.shape[1] - 1)
        if absent.any():
            here, there = (spell(labels.time.index[t]) for t in (lone[0], absent.argmax()))
            messages.append(
                f"The period {here} appears only once, with the one value that {there} lacks. "
                "Check that its label is not misspelt."
            )
    return messages
