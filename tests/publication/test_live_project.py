"""Virtual fields read the live project, which must hold still meanwhile."""

from concurrent.futures import ThreadPoolExecutor, wait

from qgis.core import QgsField
from qgis.PyQt.QtCore import QVariant

from jhs180.plugin.publication.live_project import changing_project
from support.places import window
from support.qgis_app import mark


def test_only_layers_with_virtual_fields_wait_for_a_reload(project, publish):
    mark(project, name="plain")
    mark(project, name="virtual").addExpressionField("1", QgsField("one", QVariant.Int))
    service, view = publish(), (window("EPSG:3879"), "EPSG:3879")

    def ask(name):
        return [
            pool.submit(service.wfs, "GetFeature", TYPENAMES=name),
            pool.submit(service.get_info, name, view[0], (50, 60), crs=view[1]),
        ]

    with ThreadPoolExecutor(4) as pool:
        with changing_project(project):
            assert all(each.result(30).ok for each in ask("plain"))
            held = [*ask("virtual"), pool.submit(service.get_map, "virtual", *view)]
            assert not wait(held, 1).done
        assert all(each.result(30).ok for each in held)
