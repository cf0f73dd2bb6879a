"""Keeps a snapshot of a project, and replaces it when the project or its files have changed."""

from __future__ import annotations

import threading
import time
import uuid
import weakref
from collections.abc import Callable, Generator, Iterable

from qgis.core import QgsProject

from ..server.ports import Catalogue
from ..standard.ows import BusyError
from .fingerprints import project_digest
from .layer_files import FileState
from .map_settings import base_settings
from .plan import Plan, make_plan, unreadable
from .renderer import Renderers
from .replica import Replica, purpose_of
from .settings import load_settings
from .snapshot import Context, Snapshot

# How long requests wait for the GUI thread to reopen a changed file.
RENEWAL_SECONDS = 3.0


class Mirror:
    """`current` is for any thread; the rest is for the GUI thread."""

    def __init__(
        self, project: QgsProject, renderers: int, on_outdated: Callable[[], None] = lambda: None
    ) -> None:
        """A worker calls `on_outdated` when it finds that a refresh is due."""
        self.renderers = Renderers(renderers)
        self.problems: tuple[str, ...] = ()
        self._project = project
        self._on_outdated = on_outdated
        self._renewed = threading.Condition()
        self._plan: Plan | None = None
        self._snapshot: Snapshot | None = None
        self._replicas: dict[str, Replica] = {}
        self._changed: set[str] = set()
        self._edits: dict[str, str] = {}
        # Holding the replicas here keeps a worker from ever destroying one.
        self._retired: list[tuple[weakref.ref[Snapshot], list[Replica]]] = []

    def current(self) -> Snapshot:
        """Return a snapshot that agrees with the files, unless the GUI thread is too busy."""
        asked_at = time.monotonic()
        while (snapshot := self._snapshot) is not None:
            if snapshot.outdated_at is None:
                if not snapshot.notice_changes():
                    return snapshot
                self._on_outdated()
            deadline = min(snapshot.outdated_at or asked_at, asked_at) + RENEWAL_SECONDS
            with self._renewed:
                if self._snapshot is snapshot:
                    self._renewed.wait(max(deadline - time.monotonic(), 0))
            if self._snapshot is snapshot or time.monotonic() > deadline:
                return snapshot
        raise BusyError("The service is not ready.")

    @property
    def catalogue(self) -> Catalogue | None:
        return self._snapshot.catalogue if self._snapshot else None

    def mark_changed(self, layer_ids: Iterable[str]) -> None:
        self._changed.update(layer_ids)

    def mark_edited(self, layer_id: str) -> None:
        """Outdate the tiles of a database layer, which has no file to show the change."""
        self._edits[layer_id] = uuid.uuid4().hex

    def refresh(self) -> Generator[float, None, None]:
        """Bring the snapshot up to date in short steps, yielding the share that is done."""
        plan = make_plan(self._project, load_settings(self._project))
        changed, self._changed = self._changed, set()
        is_outdated = self._snapshot is not None and self._snapshot.outdated_at is not None
        if plan == self._plan and not changed and not is_outdated:
            return
        wanted = [layer for layer in plan.layers if layer.is_published]
        problems = [layer.problem for layer in plan.layers if layer.problem]
        replicas: dict[str, Replica] = {}
        missed: dict[str, FileState] = {}  # They are watched too, since they may come back.
        for done, planned in enumerate(wanted):
            replica = self._replicas.get(planned.id)
            if (
                not replica
                or replica.sources & changed
                or replica.purpose != purpose_of(planned, plan)
                or replica.freshness.is_outdated
            ):
                if (layer := self._project.mapLayer(planned.id)) is None:
                    continue
                replica = Replica(layer, purpose_of(planned, plan), self._project, replica)
                steps = replica.fill(self.renderers.count)
                if not (yield from _reporting(steps, done / len(wanted))):
                    if self._project.mapLayer(planned.id) is not None:
                        problems.append(unreadable(planned.label))
                        missed.update(replica.freshness.files)
                    continue
            replicas[planned.id] = replica
        project = self._project
        context = Context(
            base_settings(project), project_digest(project), dict(self._edits), missed
        )
        self._replace(Snapshot(plan, replicas, self.renderers, context))
        self._plan, self._replicas = plan, replicas
        self.problems = (*problems, *plan.warnings)

    def stop(self) -> None:
        """Let go of the requests that wait."""
        self.renderers.close()
        with self._renewed:
            self._renewed.notify_all()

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

    def _replace(self, snapshot: Snapshot) -> None:
        if self._snapshot:
            self._snapshot.is_replaced = True
            self._retired.append((weakref.ref(self._snapshot), list(self._replicas.values())))
        with self._renewed:
            self._snapshot = snapshot
            self._renewed.notify_all()


def _reporting(steps: Generator[None, None, bool], share: float) -> Generator[float, None, bool]:
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
        yield share
