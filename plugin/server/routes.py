"""From a path to the service that answers it."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping

from ..standard.messages import ISO_639_2_OF_LANGUAGE, LANGUAGE_OF_ISO_639_2, known_language, tr
from ..standard.ows import Code, OwsError, Service
from ..standard.package import logger
from .exchange import Parameters, Request, Response, quoted
from .gate import MAX_DRAWINGS, Gate
from .landing import landing_page
from .ports import Catalogue, Publication
from .reports import exception_report
from .tiles.store import TileStore
from .wfs.operations import Wfs
from .wms.operations import Wms
from .wmts.operations import Wmts
from .wmts.paths import rest_parameters, xyz_parameters

Operations = Mapping[str, Callable[[Request, Publication], Response]]


class Routes:
    def __init__(self, current_publication: Callable[[], Publication], store: TileStore) -> None:
        self._current_publication = current_publication
        drawings = Gate(MAX_DRAWINGS, "maps")
        self._wmts = Wmts(store, drawings)
        self._operations: dict[Service, Operations] = {
            Service.WMS: Wms(drawings).operations,
            Service.WMTS: self._wmts.operations,
            Service.WFS: Wfs().operations,
        }
        self._services = {service.value: service for service in self._operations}

    def answer(
        self, method: str, path: str, parameters: Parameters, root_url: str, browser_language: str
    ) -> Response:
        """Answer anything; a fault becomes the exception report of the service that was asked."""
        code = ""
        route, _, rest = path.strip("/").partition("/")
        if route in LANGUAGE_OF_ISO_639_2:
            code, (route, _, rest) = route, rest.partition("/")
        asked = parameters.get("SERVICE").upper()
        service = self._services.get(route.upper()) or self._services.get(asked)
        try:
            if method not in ("GET", "HEAD"):
                raise OwsError(Code.NO_APPLICABLE_CODE, "Send the request by GET.", status=405)
            publication = self._current_publication()
            if (route, rest) == ("health", ""):
                return Response(b'{"status": "ok"}\n', "application/json")
            base_url, language = _localised(root_url, code, parameters, publication.catalogue)
            if not route and not asked and not parameters.get("REQUEST"):
                language = LANGUAGE_OF_ISO_639_2.get(code, browser_language)
                return landing_page(publication.catalogue, root_url, base_url, language)
            if route == "xyz" and (from_path := xyz_parameters(rest, parameters)):
                return self._wmts.get_xyz_tile(Request(from_path, base_url, language), publication)
            if route == "wmts" and (from_path := rest_parameters(rest, parameters)):
                parameters = from_path
            elif rest or (route not in ("", "ows") and route.upper() not in self._services):
                text = f"There is nothing at {quoted(path)}."
                raise OwsError(Code.NO_APPLICABLE_CODE, text, status=404)
            return self._operate(service, Request(parameters, base_url, language), publication)
        except OwsError as error:
            return exception_report(error, service, parameters.get("VERSION"))
        except Exception:  # noqa: BLE001 (the log gets the traceback, the client never)
            logger.exception(tr("A request to {path} failed.", path=repr(path)))
            failure = OwsError(Code.NO_APPLICABLE_CODE, "The request failed; see the server's log.")
            return exception_report(failure, service, parameters.get("VERSION"))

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
        response = operation(request, publication)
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
        first = next(stream)
        yield b""
        yield first
        yield from stream
    finally:
        stream.close()
