"""Telling whether a feature of one answer is a feature of an earlier one."""

from __future__ import annotations

from collections import Counter

from .gml_reader import Feature


class Identities:
    """Ids alone will not do: some servers have none, and some number each answer from one.

    Content alone will not do either, since two features can be alike in all but their ids.
    """

    def __init__(self) -> None:
        self._ids_hold = True
        self._by_id: dict[str, tuple[int, int]] = {}
        self._twins: Counter[int] = Counter()
        self._twins_in_answer: Counter[int] = Counter()

    def begin_answer(self) -> None:
        self._twins_in_answer.clear()

    def key(self, feature: Feature) -> tuple[int, int]:
        """Return a hash of the content, and which of the features with that content this is."""
        content = hash((*feature.values.values(), *[each[3] for each in feature.geometries]))
        self._twins_in_answer[content] += 1
        # GeoServer makes up ids of this form, new ones each time, for a table with no key.
        if self._ids_hold and feature.id and ".fid-" not in feature.id:
            key = self._by_id.get(feature.id)
            if key is None:
                self._twins[content] += 1
                key = self._by_id[feature.id] = content, self._twins[content]
                return key
            if key[0] == content:
                return key
            self._ids_hold = False
        return content, self._twins_in_answer[content]
