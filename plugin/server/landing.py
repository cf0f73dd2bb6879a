"""The page that a person sees at the base URL."""

from __future__ import annotations

from ..standard.messages import LANGUAGE_OF_ISO_639_2, tr_in
from ..standard.xml_writer import Markup, element, optional
from .exchange import Response
from .ports import Catalogue
from .wmts.parsing import CAPABILITIES_PATH

_STYLE = Markup(
    "body{font:16px/1.5 system-ui,sans-serif;max-width:52rem;margin:2rem auto;padding:0 1rem}"
    "table{border-collapse:collapse;width:100%}nav a{margin-right:1rem}"
    "td,th{text-align:left;padding:.3rem .8rem .3rem 0;border-bottom:1px solid #8884}"
)
_LANGUAGE_NAMES = {"fi": "Suomeksi", "sv": "På svenska", "en": "In English"}


def landing_page(catalogue: Catalogue, root_url: str, base_url: str, language: str) -> Response:
    def link(url: str, text: str) -> Markup:
        return element("a", text, attributes={"href": url})

    def row(*cells: str, tag: str = "td") -> Markup:
        return element("tr", (element(tag, cell) for cell in cells))

    capabilities = {
        "WMS": "wms?SERVICE=WMS&REQUEST=GetCapabilities",
        "WMTS": f"wmts/{CAPABILITIES_PATH}",
        "WFS": "wfs?SERVICE=WFS&REQUEST=GetCapabilities",
    }
    services = [
        row(name, link(base_url + path, base_url + path.partition("?")[0]))
        for name, path in capabilities.items()
    ]
    maps, features = catalogue.map_layers, catalogue.feature_types
    layers = [
        row(
            (maps.get(name) or features[name]).description.title,
            element("code", name),
            ", ".join(["WMS", "WMTS"] * (name in maps) + ["WFS"] * (name in features)),
        )
        for name in dict.fromkeys([*maps, *features])
    ]
    headings = (tr_in(language, "Title"), tr_in(language, "Name"), tr_in(language, "Services"))
    body = element(
        "body",
        element(
            "nav",
            (
                link(f"{root_url}{code}/", _LANGUAGE_NAMES[each])
                for code, each in LANGUAGE_OF_ISO_639_2.items()
            ),
        ),
        element("h1", catalogue.description.title),
        optional("p", catalogue.description.abstract),
        element("h2", tr_in(language, "Services")),
        element("p", tr_in(language, "Copy an address into your GIS program.")),
        element("table", services),
        element("h2", tr_in(language, "Layers")),
        element("table", row(*headings, tag="th"), layers),
    )
    head = element("head", element("title", catalogue.description.title), element("style", _STYLE))
    page = element("html", head, body, attributes={"lang": language})
    return Response(
        f"<!DOCTYPE html>\n{page}\n".encode(),
        "text/html; charset=UTF-8",
        headers={"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"},
    )
