"""Keeps a snapshot of a project, and replaces it when the project has changed."""

from __future__ import annotations

import weakref
from collections.abc import Generator, Iterable

from qgis.core import QgsProject

from ..standard.ows import BusyError
from .plan import Plan, make_plan, unreadable
from .renderer import Renderers, base_settings
from .replica import Replica, purpose_of, replicate
from .settings import load_settings
from .snapshot import Snapshot


class Mirror:
    """`current` is for any thread; the rest is for the GUI thread."""

    def __init__(self, project: QgsProject, renderers: int) -> None:
        self.renderers = Renderers(renderers)
        self.problems: tuple[str, ...] = ()
        self._project = project
        self._plan: Plan | None = None
        self._snapshot: Snapshot | None = None
        self._replicas: dict[str, Replica] = {}
        self._changed: set[str] = set()
        # Holding the replicas here keeps a worker from ever destroying one.
        self._retired: list[tuple[weakref.ref[Snapshot], list[Replica]]] = []

    def current(self) -> Snapshot:
        snapshot = self._snapshot
        if snapshot is None:
            raise BusyError("The service is not ready.")
        return snapshot

    def mark_changed(self, layer_ids: Iterable[str]) -> None:
        self._changed.update(layer_ids)

    def refresh(self) -> Generator[float, None, None]:
        """Bring the snapshot up to date in short steps, yielding the share that is done."""
        plan = make_plan(self._project, load_settings(self._project))
        changed, self._changed = self._changed, set()
        if plan == self._plan and not changed:
            return
        wanted = [layer for layer in plan.layers if layer.is_published]
        problems = [layer.problem for layer in plan.layers if layer.problem]
        replicas: dict[str, Replica] = {}
        for done, planned in enumerate(wanted):
            replica = self._replicas.get(planned.id)
            if (
                not replica
                or replica.sources & changed
                or replica.purpose != purpose_of(planned, plan)
            ):
                steps = replicate(self._project, planned, plan, self.renderers.count)
                replica = yield from _reporting(steps, done / len(wanted))
            if replica:
                replicas[planned.id] = replica
            elif self._project.mapLayer(planned.id) is not None:
                problems.append(unreadable(planned.label))
        snapshot = Snapshot(plan, replicas, self.renderers, base_settings(self._project))
        if self._snapshot:
            self._retired.append((weakref.ref(self._snapshot), list(self._replicas.values())))
        self._plan, self._replicas, self._snapshot = plan, replicas, snapshot
        self.problems = (*problems, *plan.warnings)

    def release_unused(self) -> bool:
        """Close the copies that no request uses any more. Return whether others still wait."""
        unused = [each for each in self._retired if each[0]() is None]
        self._retired = [each for each in self._retired if each not in unused]
        needed = {*self._replicas.values(), *(r for _, kept in self._retired for r in kept)}
        for _, replicas in unused:
            for replica in set(replicas) - needed:
                replica.close()
        return bool(self._retired)

    def close(self) -> None:
        """Close every copy. The workers must have ended."""
        for replica in (*self._replicas.values(), *(r for _, kept in self._retired for r in kept)):
            replica.close()
        self._snapshot, self._plan, self._replicas, self._retired = None, None, {}, []


def _reporting(
    steps: Generator[None, None, Replica | None], share: float
) -> Generator[float, None, Replica | None]:
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
        yield share
