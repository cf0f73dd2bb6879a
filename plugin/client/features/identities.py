"""Telling whether a feature of one answer is a feature of an earlier one."""

from __future__ import annotations

from collections import Counter

from .feature import Feature


class Identities:
    """Ids alone will not do: servers may have none, make new ones, or number each answer from one.

    Content alone will not do either, since two features can be alike in all but their ids.
    """

    def __init__(self) -> None:
        self._ids_hold = True
        self._by_id: dict[str, tuple[int, int]] = {}
        self._twins: Counter[int] = Counter()
        self._twins_in_answer: Counter[int] = Counter()

    def begin_answer(self) -> None:
        self._twins_in_answer.clear()

    def check(self, again: list[Feature]) -> None:
        """Trust ids only if a repeated request gives some feature under the same one."""
        known = (self._by_id.get(each.id, (None,))[0] == _content(each) for each in again)
        self._ids_hold &= any(known)

    def key(self, feature: Feature) -> tuple[int, int]:
        """Return a hash of the content, and which of the features with that content this is."""
        content = _content(feature)
        self._twins_in_answer[content] += 1
        if self._ids_hold and feature.id:
            key = self._by_id.get(feature.id)
            if key is None:
                self._twins[content] += 1
                key = self._by_id[feature.id] = content, self._twins[content]
                return key
            if key[0] == content:
                return key
            self._ids_hold = False
        return content, self._twins_in_answer[content]


def _content(feature: Feature) -> int:
    # The ids of nested objects are often made up for each answer.
    values = [text for path, text in feature.values.items() if not path.endswith("/@id")]
    shapes = [each[3] for each in feature.geometries]
    return hash((*values, *shapes, *map(_content, feature.parts)))
