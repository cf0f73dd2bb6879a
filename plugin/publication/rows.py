"""What the two feature readers have in common."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

# Small enough that one batch never keeps the GUI thread, or a user's Save, waiting.
BATCH_SIZE = 400

_ZERO_FRACTION = re.compile(r"\.0+(?![0-9])")


class Rows(NamedTuple):
    ids: Sequence[int]
    wkbs: Sequence[bytes | None]
    columns: Sequence[Sequence[object]]


def without_zero_fraction(time: str) -> str:
    return _ZERO_FRACTION.sub("", time)
