"""The page that a person sees at the base URL."""

from __future__ import annotations

from collections.abc import Mapping

from ..standard.messages import LANGUAGE_OF_ISO_639_2, tr_in
from ..standard.xml_writer import Markup, element, optional
from .exchange import Request, Response
from .html import page
from .ports import Catalogue, Coverage, FeatureType, MapLayer
from .wmts.paths import CAPABILITIES_PATH

_LANGUAGE_NAMES = {"fi": "Suomeksi", "sv": "På svenska", "en": "In English"}


def landing_page(catalogue: Catalogue, request: Request) -> Response:
    """The parameter `q` narrows the list of layers, as OpenSearch expects."""
    root_url, base_url, language = request.root_url, request.base_url, request.language
    words = request.parameters.get("q").lower().split()

    def link(url: str, text: str) -> Markup:
        return element("a", text, attributes={"href": url})

    def row(*cells: str, tag: str = "td") -> Markup:
        return element("tr", (element(tag, cell) for cell in cells))

    capabilities = {
        "WMS": "wms?SERVICE=WMS&REQUEST=GetCapabilities",
        "WMTS": f"wmts/{CAPABILITIES_PATH}",
        "WFS": "wfs?SERVICE=WFS&REQUEST=GetCapabilities",
        "WCS": "wcs?SERVICE=WCS&REQUEST=GetCapabilities",
        "Atom": "atom",
    }
    services = [
        row(name, link(base_url + path, base_url + path.partition("?")[0]))
        for name, path in capabilities.items()
    ]
    services.append(row("XYZ", element("code", f"{base_url}xyz/LAYER/{{z}}/{{x}}/{{y}}.png")))
    offers: dict[str, Mapping[str, MapLayer | FeatureType | Coverage]] = {
        "WMS, WMTS": catalogue.map_layers,
        "WFS": catalogue.feature_types,
        "WCS": catalogue.coverages,
    }
    texts = {
        name: each.description.texts[language]
        for own in offers.values()
        for name, each in own.items()
    }
    layers = [
        row(
            own.title,
            element("code", name),
            ", ".join(service for service, offered in offers.items() if name in offered),
        )
        for name, own in texts.items()
        if all(word in " ".join((name, *own[:2], *own.keywords)).lower() for word in words)
    ]
    headings = (tr_in(language, "Title"), tr_in(language, "Name"), tr_in(language, "Services"))
    title, abstract, _ = catalogue.description.texts[language]
    body = (
        element(
            "nav",
            (
                link(f"{root_url}{code}/", _LANGUAGE_NAMES[each])
                for code, each in LANGUAGE_OF_ISO_639_2.items()
            ),
        ),
        element("h1", title),
        optional("p", abstract),
        element("h2", tr_in(language, "Services")),
        element("p", tr_in(language, "Copy an address into your GIS program.")),
        element("table", services),
        element("h2", tr_in(language, "Layers")),
        element("table", row(*headings, tag="th"), layers),
    )
    return page(title, body, language)
