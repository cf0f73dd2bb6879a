"""`jhs180 serve`: the publisher without a window."""

from __future__ import annotations

import signal
from argparse import Namespace
from typing import Any

from ..server.access import Access, parse_origin
from ..server.tiles.store import TileStore
from ..standard.messages import UserError, tr
from .arguments import SUCCESS, add_command, add_project_argument, show, tell, whole_number
from .audiences import add_users_option
from .tiles import add_store_options, chosen_store


def register(commands: Any) -> None:
    parser = add_command(commands, "serve", tr("Publish a QGIS project."), run)
    add_project_argument(parser)
    parser.add_argument(
        "--port", type=whole_number(0, 65535), metavar="N", help=tr("The port; 0 picks a free one.")
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="H",
        help=tr("The address to listen on; 0.0.0.0 opens the service to the network."),
    )
    parser.add_argument(
        "--allow-origin",
        action="append",
        default=[],
        metavar="URL",
        help=tr("Let the pages of this web site read the service; * allows every site."),
    )
    add_users_option(parser)
    add_store_options(parser)


def run(arguments: Namespace) -> int:
    from ..publication.headless import opened_project

    origins = frozenset(map(parse_origin, arguments.allow_origin))
    access = Access(arguments.host, origins, arguments.users)
    with opened_project(arguments.project) as project:
        _serve_until_signalled(project, access, arguments.port, chosen_store(arguments))
    return SUCCESS


def _serve_until_signalled(
    project: Any, access: Access, port: int | None, store: TileStore
) -> None:
    from qgis.PyQt.QtCore import QCoreApplication, QTimer

    from ..desktop.exposure import exposure
    from ..desktop.publisher import Publisher, State
    from ..publication.headless import RENDERERS

    application = QCoreApplication.instance()
    publisher = Publisher(project, RENDERERS, follow_changes=False, store=store)

    def report() -> None:
        if publisher.state is State.RUNNING:
            for message in (*publisher.problems, *exposure(project, access)):
                tell(message)
            show(publisher.url)
        elif publisher.state is State.STOPPED:
            application.quit()

    publisher.state_changed.connect(report)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: publisher.stop())
    # Python runs signal handlers only between its own instructions.
    heartbeat = QTimer()
    heartbeat.timeout.connect(lambda: None)
    heartbeat.start(100)
    publisher.start(access, port)
    application.exec()
    if publisher.failure:
        raise UserError(publisher.failure)
