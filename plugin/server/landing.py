"""The page that a person sees at the base URL."""

from __future__ import annotations

from collections.abc import Mapping

from ..standard.messages import LANGUAGE_OF_ISO_639_2, known_language, tr_in
from ..standard.xml_writer import element, optional
from .exchange import Request, Response
from .html import link, page, row
from .ports import Coverage, FeatureType, MapLayer, Publication
from .wmts.paths import CAPABILITIES_PATH

_LANGUAGE_NAMES = {"fi": "Suomeksi", "sv": "På svenska", "en": "In English"}


def landing_page(publication: Publication, request: Request) -> Response:
    """The parameter `q` narrows the list of layers, as OpenSearch expects."""
    catalogue, root_url, base_url = publication.catalogue, request.root_url, request.base_url
    language = _language(request)
    words = request.parameters.get("q").lower().split()
    capabilities = {
        "WMS": "wms?SERVICE=WMS&REQUEST=GetCapabilities",
        "WMTS": f"wmts/{CAPABILITIES_PATH}",
        "WFS": "wfs?SERVICE=WFS&REQUEST=GetCapabilities",
        "WCS": "wcs?SERVICE=WCS&REQUEST=GetCapabilities",
        "Atom": "atom",
    }
    if publication.kuntagml:
        for name in ("WMS", "WFS"):
            capabilities[f"KuntaGML {name}"] = f"kuntagml/{capabilities[name]}"
    if catalogue.files:
        capabilities[tr_in(language, "Plan documents and map sheets")] = "files/"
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


def _language(request: Request) -> str:
    """The page is in each of our languages, even if the services are not."""
    path = request.headers.get("PATH_INFO", "").strip("/").rpartition("/")[2]
    accepted = request.headers.get("HTTP_ACCEPT_LANGUAGE", "").split(",", 20)
    return LANGUAGE_OF_ISO_639_2.get(path) or next(
        filter(None, map(known_language, accepted)), "en"
    )
