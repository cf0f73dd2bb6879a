"""Who may read the service: the checks that keep other sites' web pages out."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..standard.messages import UserError, tr

ANY_ORIGIN = "*"

_HOST = re.compile(r"(?P<name>[a-z0-9._-]{1,253}|\[[0-9a-f:.]{2,45}\])(:(?P<port>[0-9]{1,5}))?")
_DEFAULT_PORTS = {"http": "80", "https": "443"}


@lru_cache(16)  # Every request asks.
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


def parse_origin(text: str) -> str:
    """Turn an address as people type it into the Origin that a browser sends."""
    text = text.strip().lower()
    if text == ANY_ORIGIN:
        return text
    scheme, _, rest = text.partition("://")
    found = _HOST.fullmatch(re.split("[/?#]", rest)[0])
    if scheme not in _DEFAULT_PORTS or not found:
        raise UserError(
            tr(
                "“{text}” is not the address of a web site. "
                "Write it like https://kartta.example.fi, or * for every site.",
                text=text,
            )
        )
    host = found["name"] if found["port"] == _DEFAULT_PORTS[scheme] else found[0]
    return f"{scheme}://{host}"


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"  # The address to listen on.
    origins: frozenset[str] = frozenset()  # The web sites whose pages may read the answers.
    users: Path | None = None  # Their file, if it is not in the usual place.

    @property
    def is_local(self) -> bool:
        return is_loopback(self.host)

    def accepts_host(self, header: str) -> bool:
        """Refuse another site's name on loopback: its DNS may point here to get at our answers."""
        found = _HOST.fullmatch(header.lower())
        return found is not None and (not self.is_local or is_loopback(found["name"]))

    def headers(self, origin: str) -> dict[str, str]:
        headers = {"X-Content-Type-Options": "nosniff"}
        if ANY_ORIGIN in self.origins:
            headers["Access-Control-Allow-Origin"] = ANY_ORIGIN
        elif self.origins:
            headers["Vary"] = "Origin"
            if origin in self.origins:
                headers["Access-Control-Allow-Origin"] = origin
        elif self.is_local:
            # Without this, any page could still show the maps in an <img>.
            headers["Cross-Origin-Resource-Policy"] = "same-origin"
        return headers
