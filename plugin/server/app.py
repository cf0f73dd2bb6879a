"""The WSGI application."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from ..standard.messages import known_language
from ..standard.ows import Code, OwsError
from .access import Access
from .compression import compressed
from .exchange import MAX_BODY_BYTES, Parameters, Response, decode_wsgi_text
from .ports import Publication
from .reports import exception_report
from .routes import Incoming, Routes
from .tiles.store import TileStore

_METHODS = "GET, HEAD, POST, OPTIONS"
_MOST_REMEMBERED, _LONGEST_REMEMBERED = 10_000, 500

_Answer = tuple[str, list[tuple[str, str]], Iterable[bytes]]


def _body(environ: dict[str, Any]) -> bytes:
    """Read one byte past the limit, if there is one."""
    is_posted = environ["REQUEST_METHOD"] == "POST"
    length = int(environ.get("CONTENT_LENGTH") or MAX_BODY_BYTES + 1)
    return environ["wsgi.input"].read(min(length, MAX_BODY_BYTES + 1)) if is_posted else b""


def _address(environ: dict[str, Any]) -> tuple[str, str]:
    return environ.get("PATH_INFO", ""), environ.get("QUERY_STRING", "")


class Application:
    def __init__(
        self, current_publication: Callable[[], Publication], access: Access, store: TileStore
    ) -> None:
        self._routes = Routes(current_publication, store)
        self._access = access
        self._repeatable: dict[tuple[str, str], Callable[[], Response | None]] = {}

    def __call__(
        self,
        environ: dict[str, Any],
        start_response: Callable[[str, list[tuple[str, str]]], object],
    ) -> Iterable[bytes]:
        response, address = self._answer(environ), _address(environ)
        is_repeatable = environ["REQUEST_METHOD"] == "GET"  # A body is no part of the address.
        if is_repeatable and response.again and sum(map(len, address)) < _LONGEST_REMEMBERED:
            if len(self._repeatable) >= _MOST_REMEMBERED:
                self._repeatable.clear()
            self._repeatable[address] = response.again
        status, headers, body = self._finish(response, environ)
        start_response(status, headers)
        return body

    def at_once(self, environ: dict[str, Any]) -> _Answer | None:
        """Answer a repeated request from memory, or return None if that would take any waiting."""
        again = self._repeatable.get(_address(environ))
        if again and environ["REQUEST_METHOD"] == "GET":
            response = again() if self._access.accepts_host(environ.get("HTTP_HOST", "")) else None
            return self._finish(response, environ) if response else None
        return None

    def _finish(self, response: Response, environ: dict[str, Any]) -> _Answer:
        response = compressed(response, environ.get("HTTP_ACCEPT_ENCODING", ""))
        body, status = response.body, HTTPStatus(response.status)
        headers = {
            "Content-Type": response.content_type,
            # The project may change at any moment, so caches must ask again.
            "Cache-Control": "no-cache",
            **response.headers,
            **self._access.headers(environ.get("HTTP_ORIGIN", "")),
        }
        if "Vary" in response.headers and headers["Vary"] != response.headers["Vary"]:
            headers["Vary"] += f", {response.headers['Vary']}"
        if status is HTTPStatus.METHOD_NOT_ALLOWED:
            headers["Allow"] = _METHODS
        known = environ.get("HTTP_IF_NONE_MATCH", "")
        if "ETag" in headers and headers["ETag"].removeprefix("W/") in known:
            body, status = b"", HTTPStatus.NOT_MODIFIED
        elif isinstance(body, bytes):
            headers["Content-Length"] = str(len(body))
        if environ["REQUEST_METHOD"] == "HEAD":
            if not isinstance(body, bytes):
                body.close()
            body = b""
        chunks = ([body] if body else iter(())) if isinstance(body, bytes) else body
        return f"{status.value} {status.phrase}", list(headers.items()), chunks

    def _answer(self, environ: dict[str, Any]) -> Response:
        host = environ.get("HTTP_HOST", "")
        if not self._access.accepts_host(host):
            text = "The Host header must name this computer. On it, use 127.0.0.1 or localhost."
            return exception_report(OwsError(Code.NO_APPLICABLE_CODE, text, status=403), None, "")
        if environ["REQUEST_METHOD"] == "OPTIONS":
            return Response(b"", "text/plain", headers=self._preflight_headers())
        prefix = quote(environ.get("SCRIPT_NAME", ""), encoding="latin-1")
        languages = map(known_language, environ.get("HTTP_ACCEPT_LANGUAGE", "").split(",", 20))
        return self._routes.answer(
            Incoming(
                environ["REQUEST_METHOD"],
                decode_wsgi_text(environ.get("PATH_INFO", "")),
                Parameters.from_query(environ.get("QUERY_STRING", "")),
                _body(environ),
                f"{environ['wsgi.url_scheme']}://{host}{prefix}/",
                next(filter(None, languages), "en"),
            )
        )

    def _preflight_headers(self) -> dict[str, str]:
        if not self._access.origins:
            return {"Allow": _METHODS}
        return {
            "Allow": _METHODS,
            "Access-Control-Allow-Methods": _METHODS,
            "Access-Control-Allow-Headers": "*",
            # Chromium asks this before a public site may reach a local address.
            "Access-Control-Allow-Private-Network": "true",
        }
