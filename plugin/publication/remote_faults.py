"""Notices that a remote layer's server failed. QGIS draws a hole then, and calls it a success."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from qgis.core import QgsApplication, QgsNetworkAccessManager, QgsNetworkReplyContent
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtNetwork import QNetworkReply

_PROVIDER_TAGS = ("WMS", "WCS", "Network")


@contextmanager
def remote_faults(*, is_needed: bool) -> Iterator[list[str]]:
    """Collect complaints. Those of other threads count too, which errs on the safe side."""
    faults: list[str] = []

    def note(message: str, tag: str, _level: object) -> None:
        if tag in _PROVIDER_TAGS:
            faults.append(message)

    def note_reply(reply: QgsNetworkReplyContent) -> None:
        if reply.error() != QNetworkReply.NetworkError.NoError:
            faults.append(reply.errorString())

    with ExitStack() as connections:
        if is_needed:
            # QGIS 3.22 does not log an HTTP error; later ones fetch tiles in another thread.
            for signal, slot in (
                (QgsApplication.messageLog().messageReceived, note),
                (QgsNetworkAccessManager.instance().finished[QgsNetworkReplyContent], note_reply),
            ):
                signal.connect(slot, Qt.ConnectionType.DirectConnection)
                connections.callback(signal.disconnect, slot)
        yield faults
