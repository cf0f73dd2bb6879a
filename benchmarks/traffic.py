"""Clients that are light enough to share the cores with the server."""

import re
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit

from measure import run

_IN_TURN = """
local paths, n = {{{paths}}}, 0
request = function() n = n % #paths + 1; return wrk.format("GET", paths[n]) end
"""


class Client:
    """Keeps one connection for each thread."""

    def __init__(self, url):
        self._parts, self._own = urlsplit(url), threading.local()

    def open(self, target):
        if not hasattr(self._own, "connection"):
            self._own.connection = HTTPConnection(self._parts.netloc, timeout=600)
        self._own.connection.request("GET", self._parts.path + target)
        return self._own.connection.getresponse()

    def size(self, target, kind="image/"):
        answer, size = self.open(target), 0
        assert answer.status == 200, answer.read(1000)
        assert kind in answer.getheader("Content-Type"), answer.read(1000)
        while chunk := answer.read(1 << 20):
            size += len(chunk)
        return size


def fetch_all(url, targets, clients, kind="image/"):
    """Return the seconds that the requests took together, and the sum of the answers' sizes."""
    client, start = Client(url), time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        size = sum(pool.map(lambda target: client.size(target, kind), targets))
    return time.perf_counter() - start, size


def compare(urls, make_targets, clients, kind="image/", rounds=5):
    """Return each server's requests a second and mean size. A round's requests go to them all."""
    rates, sizes = ([[] for _ in urls] for _ in range(2))
    for _ in range(rounds + 1):
        targets = make_targets()
        for url, own_rates, own_sizes in zip(urls, rates, sizes):
            seconds, size = fetch_all(url, targets, clients, kind)
            own_rates.append(len(targets) / seconds)
            own_sizes.append(size / len(targets))
    # The first round warms the servers up.
    return [(statistics.median(r[1:]), statistics.mean(s[1:])) for r, s in zip(rates, sizes)]


def hammer(url, targets, seconds=4):
    """Return the requests a second that wrk reaches on eight connections."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_IN_TURN.format(paths=",".join(f'"/{each}"' for each in targets)))
        script.flush()
        report = run("wrk", "-t1", "-c8", f"-d{seconds}s", "-s", script.name, url)
    assert "Non-2xx" not in report, report
    return float(re.search(r"Requests/sec:\s*(\S+)", report)[1])
