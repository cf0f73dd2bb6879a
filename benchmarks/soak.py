"""An hour of every kind of request, while the project is saved again and again."""

import random
import shutil
import statistics
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import requests
from measure import Result, resident_megabytes

from support.command import jhs180, serving
from support.load import MARKET_SQUARE

MINUTES = 60
_SAVES_EVERY_SECONDS = 30


def _targets(chance):
    west, south = (round(each + chance.uniform(-600, 600)) for each in MARKET_SQUARE)
    box = f"{west},{south},{west + 400},{south + 300}"
    view = f"VERSION=1.1.1&LAYERS=Mallila&STYLES=&SRS=EPSG:3879&BBOX={box}&WIDTH=400&HEIGHT=300&FORMAT=image/png"
    tile = f"ETRS-GK25/15/{(8388608 - south) // 64}/{(west - 24451424) // 64}"
    features = f"wfs?VERSION=2.0.0&REQUEST=GetFeature&TYPENAMES=buildings&SRSNAME=EPSG:3067&COUNT={west % 900}"
    return (
        f"wms?REQUEST=GetMap&{view}",
        f"wms?REQUEST=GetFeatureInfo&{view}&QUERY_LAYERS=buildings&X=9&Y=9&INFO_FORMAT=text/html",
        "wms?REQUEST=GetLegendGraphic&LAYER=buildings&FORMAT=image/png",
        "swe/wms?REQUEST=GetCapabilities",
        f"wmts/1.0.0/Mallila/default/{tile}.png",
        f"wmts/1.0.0/buildings/default/{tile}.pbf",
        f"{features}&SORTBY=floors",
        f"{features}&OUTPUTFORMAT=application/geopackage%2Bsqlite3",
        f"wcs?VERSION=2.0.1&REQUEST=GetCoverage&COVERAGEID=elevation&SUBSET=E({west},*)&OUTPUTCRS=EPSG:3067&SCALEFACTOR=0.3",
        f"ogcapi/collections/buildings/items?bbox={box}&bbox-crs=EPSG:3879",
        f"kuntagml/wfs?VERSION=1.0.0&REQUEST=GetFeature&TYPENAME=kanta:Rakennus&BBOX={box}",
        f"kuntagml/export.tif?layers=Kantakartta&bbox={box}&resolution=2",
        "files/",
        "admin/atom",
        f"wms?REQUEST={west}",
    )


def _client(url, seed, deadline):
    """Every tenth answer is left unread."""
    chance, statuses = random.Random(seed), Counter()
    while time.monotonic() < deadline:
        for target in _targets(chance):
            with requests.get(
                url + target, auth=("a", "secret"), stream=chance.random() < 0.1, timeout=100
            ) as answer:
                statuses[answer.status_code] += 1
            time.sleep(0.2)
    return statuses


def _use(process):
    counts = (len(list(Path(f"/proc/{process.pid}/{each}").iterdir())) for each in ("task", "fd"))
    return resident_megabytes(process), *counts


def soak(_town, folder):
    project, users = folder / "demo.qgs", ("--users", str(folder / "users.json"))
    jhs180("demo", folder)
    jhs180("user", "set", project, "a", "--audience", "admin", *users, stdin="secret")
    texts, samples = [project.read_text().replace("Buildings", e) for e in ("Houses", "Homes")], []
    store = ("--store", str(folder / "store"), "--store-size", "50")
    with serving(project, *users, *store) as service, ThreadPoolExecutor(4) as pool:
        deadline = time.monotonic() + MINUTES * 60
        clients = [pool.submit(_client, service.url, seed, deadline) for seed in range(4)]
        while time.monotonic() < deadline:
            time.sleep(_SAVES_EVERY_SECONDS)
            assert service.process.poll() is None, service.messages()
            samples.append(_use(service.process))
            (folder / "new").write_text(texts[len(samples) % 2])
            shutil.move(folder / "new", project)
        statuses = sum((each.result() for each in clients), Counter())
    assert max(statuses) < 500, statuses
    sixth = len(samples) // 6
    for name, figures in zip(("Memory in MB", "Threads", "Open files"), zip(*samples)):
        early, late = map(statistics.median, (figures[sixth : 2 * sixth], figures[-sixth:]))
        work = f"{name} after {MINUTES} minutes, {statuses.total():,} requests"
        cells = f"{late:.0f}", f"early: {early:.0f}", f"{late / early:.2f}"
        yield Result(work, *cells, "flat: 1.05", late / early <= 1.05)
