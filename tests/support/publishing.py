"""The publisher inside the test process."""

from contextlib import contextmanager

from qgis.PyQt import sip

from jhs180.plugin.desktop.publisher import Publisher, State
from jhs180.plugin.server.access import Access
from jhs180.plugin.server.tiles.store import TileStore

from .qgis_app import until
from .service import Service


class Published(Service):
    def __init__(self, publisher):
        super().__init__(publisher.url)
        self.publisher = publisher

    @contextmanager
    def following(self):
        """Wait, after the block, until the service has caught up with it."""
        done = []
        yield
        connection = self.publisher.refreshed.connect(lambda: done.append(True))
        until(lambda: done, 20)
        self.publisher.refreshed.disconnect(connection)


@contextmanager
def publishing(project, store=None, **access):
    publisher = Publisher(project, store=TileStore(store))
    try:
        publisher.start(Access(**access), 0)
        until(lambda: publisher.state is not State.STARTING)
        assert publisher.state is State.RUNNING, publisher.failure
        yield Published(publisher)
    finally:
        publisher.shut_down()
        sip.delete(publisher)
