"""A client of our own service that knows nothing of our code."""

import requests

from .images import decode
from .places import NORTHING_FIRST, on_the_wire
from .schemas import valid_features

TILE = "wmts/1.0.0/{}/default/{}/{}/{}/{}.png"


class Service:
    def __init__(self, url):
        self.url = url

    def get(self, path="", headers=None, **parameters):
        return requests.get(self.url + path, parameters, headers=headers, timeout=100)

    def capabilities(self, name):
        return self.get(name.lower(), SERVICE=name, REQUEST="GetCapabilities").content

    def get_map(self, layers, box, crs="EPSG:3067", size=(200, 200), **more):
        request = {
            "SERVICE": "WMS",
            "VERSION": "1.3.0",
            "REQUEST": "GetMap",
            "LAYERS": layers,
            "STYLES": "",
            "CRS": crs,
            "BBOX": ",".join(map(str, on_the_wire(box, NORTHING_FIRST.get(crs, False)))),
            "WIDTH": size[0],
            "HEIGHT": size[1],
            "FORMAT": "image/png",
        }
        return self.get("wms", **{**request, **more})

    def map(self, *arguments, **more):
        answer = self.get_map(*arguments, **more)
        assert answer.status_code == 200, answer.text
        return decode(answer.content)

    def get_info(self, layers, box, pixel, info_format="application/json", **more):
        keys = {"REQUEST": "GetFeatureInfo", "QUERY_LAYERS": layers, "INFO_FORMAT": info_format}
        return self.get_map(layers, box, **{**keys, "I": pixel[0], "J": pixel[1], **more})

    def wfs(self, request, **more):
        return self.get("wfs", **{"SERVICE": "WFS", "VERSION": "2.0.0", "REQUEST": request, **more})

    def features(self, name, **more):
        """Return the collection, once it has proved valid."""
        return self.checked(self.wfs("GetFeature", TYPENAMES=name, **more), more.get("VERSION"))

    def checked(self, answer, version=None):
        assert answer.status_code == 200, answer.text
        schema = self.wfs("DescribeFeatureType", VERSION=version or "2.0.0")
        return valid_features(answer.content, schema.content)

    def post(self, body, path="wfs"):
        return requests.post(self.url + path, body.encode(), timeout=100)

    def matching(self, name, *operators, **more):
        """Return the numbers in the ids of the features that a filter finds."""
        condition = f"<Filter>{''.join(operators)}</Filter>" if operators else None
        answer = self.wfs(
            "GetFeature", TYPENAMES=name, FILTER=condition, OUTPUTFORMAT="json", **more
        )
        assert answer.status_code == 200, answer.text
        return [int(each["id"].rpartition(".")[2]) for each in answer.json()["features"]]


def column(collection, name):
    members = collection.iterchildren("{*}member", "{*}featureMember")
    return [member[0].findtext(f"{{*}}{name}") for member in members]
