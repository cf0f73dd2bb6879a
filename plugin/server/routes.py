"""From a path to the service that answers it."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import NamedTuple

from ..standard.messages import ISO_639_2_OF_LANGUAGE, LANGUAGE_OF_ISO_639_2, known_language, tr
from ..standard.ows import Code, OwsError, Service
from ..standard.package import logger
from .atom.operations import Atom
from .exchange import MAX_BODY_BYTES, Parameters, Request, Response, body_too_large, quoted
from .gate import MAX_DOWNLOADS, MAX_DRAWINGS, Gate
from .landing import landing_page
from .ports import Catalogue, Publication
from .reports import exception_report
from .tiles.store import TileStore
from .wcs.operations import Wcs
from .wfs.operations import Wfs
from .wfs.posted import posted_parameters
from .wms.operations import Wms
from .wmts.operations import Wmts
from .wmts.paths import rest_parameters, xyz_parameters

Operations = Mapping[str, Callable[[Request, Publication], Response]]


class Incoming(NamedTuple):
    method: str
    path: str
    query: Parameters
    body: bytes
    root_url: str
    browser_language: str


class Routes:
    def __init__(self, current_publication: Callable[[], Publication], store: TileStore) -> None:
        self._current_publication = current_publication
        drawings, downloads = Gate(MAX_DRAWINGS, "maps"), Gate(MAX_DOWNLOADS, "downloads")
        self._atom = Atom(downloads)
        self._wmts = Wmts(store, drawings)
        self._operations: dict[Service, Operations] = {
            Service.WMS: Wms(drawings).operations,
            Service.WMTS: self._wmts.operations,
            Service.WFS: Wfs(downloads).operations,
            Service.WCS: Wcs(downloads).operations,
        }
        self._services = {service.value: service for service in self._operations}

    def answer(self, incoming: Incoming) -> Response:
        """Answer anything; a fault becomes the exception report of the service that was asked."""
        code, parameters = "", incoming.query
        route, _, rest = incoming.path.strip("/").partition("/")
        if route in LANGUAGE_OF_ISO_639_2:
            code, (route, _, rest) = route, rest.partition("/")
        try:
            parameters = _parameters(incoming)
            publication = self._current_publication()
            urls = _localised(incoming.root_url, code, parameters, publication.catalogue)
            request = Request(parameters, incoming.root_url, *urls)
            if not (route or parameters.get("SERVICE") or parameters.get("REQUEST")):
                language = LANGUAGE_OF_ISO_639_2.get(code, incoming.browser_language)
                return landing_page(publication.catalogue, replace(request, language=language))
            return _started(self._route(route, rest, request, publication))
        except OwsError as error:
            failure = error
        except Exception:  # noqa: BLE001 (the log gets the traceback, the client never)
            logger.exception(tr("A request to {path} failed.", path=repr(incoming.path)))
            failure = OwsError(Code.NO_APPLICABLE_CODE, "The request failed; see the server's log.")
        failure.locator = failure.handle or parameters.get("handle") or failure.locator
        try:
            service = self._service(route, parameters)
            return exception_report(failure, service, parameters.get("VERSION"))
        finally:
            del failure  # Its traceback holds this frame, and so the publication.

    def _service(self, route: str, parameters: Parameters) -> Service | None:
        asked = parameters.get("SERVICE").upper()
        return self._services.get(route.upper()) or self._services.get(asked)

    def _route(self, route: str, rest: str, request: Request, publication: Publication) -> Response:
        parameters = request.parameters
        if (route, rest) == ("health", ""):
            return Response(b'{"status": "ok"}\n', "application/json")
        if route == "atom" and rest in self._atom.paths:
            return self._atom.paths[rest](request, publication)
        if route == "xyz" and (from_path := xyz_parameters(rest, parameters)):
            return self._wmts.get_xyz_tile(replace(request, parameters=from_path), publication)
        if route == "wmts" and (from_path := rest_parameters(rest, parameters)):
            request = replace(request, parameters=from_path)
        elif rest or (route not in ("", "ows") and route.upper() not in self._services):
            text = f"There is nothing at {quoted(f'/{route}/{rest}'.rstrip('/'))}."
            raise OwsError(Code.NO_APPLICABLE_CODE, text, status=404)
        return self._operate(self._service(route, parameters), request, publication)

    def _operate(
        self, service: Service | None, request: Request, publication: Publication
    ) -> Response:
        parameters = request.parameters
        if service is None:
            service = parameters.choice("service", self._services)
        # WMS leaves the key out of GetMap, and the examples of annex 2 out of GetFeature.
        implied = None if service is Service.WMTS else service.value
        parameters.choice("service", {service.value: service}, implied)
        try:
            operation = parameters.choice(
                "request", self._operations[service], code=Code.OPERATION_NOT_SUPPORTED
            )
        except OwsError as error:
            error.locator = parameters.get("request")[:80] or error.locator  # As OWS Common asks.
            raise
        return operation(request, publication)


def _parameters(incoming: Incoming) -> Parameters:
    """A body is XML or a form, whatever its Content-Type says."""
    method, _, query, body = incoming[:4]
    if method not in ("GET", "HEAD", "POST"):
        raise OwsError(Code.NO_APPLICABLE_CODE, "Send the request by GET or POST.", status=405)
    if len(body) > MAX_BODY_BYTES:
        raise body_too_large()
    if not body:
        return query
    if re.match(rb"\s*\w+=", body):
        return query | Parameters.from_query(body.decode("latin-1"))
    # Clients post to the address that they were given, with the pairs of some other request.
    kept = {key: query.get(key) for key in ("SERVICE", "LANGUAGE") if query.has(key)}
    return Parameters({**kept, **posted_parameters(body).pairs()}.items())


def _started(response: Response) -> Response:
    if not isinstance(response.body, bytes):
        response.body = _resumed(response.body)
        next(response.body)
    return response


def _localised(
    root_url: str, code: str, parameters: Parameters, catalogue: Catalogue
) -> tuple[str, str]:
    """Return the base URL, which keeps a language that was asked for, and the language to use."""
    asked = parameters.get("LANGUAGE") or code
    if not asked:
        return root_url, catalogue.languages[0]
    language = known_language(asked) or ""
    if language not in catalogue.languages:
        language = catalogue.languages[0]
    return f"{root_url}{ISO_639_2_OF_LANGUAGE[language]}/", language


def _resumed(stream: Generator[bytes, None, None]) -> Generator[bytes, None, None]:
    """Pull the first chunk ahead of time, so that an early fault still gets its true status."""
    try:
        first = next(stream, b"")
        yield b""
        yield first
        yield from stream
    finally:
        stream.close()
