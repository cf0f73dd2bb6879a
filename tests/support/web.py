"""Small HTTP servers on loopback."""

import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit


class Asked(NamedTuple):
    origin: str
    path: str
    query: dict  # With its keys in upper case.
    target: str
    headers: dict
    body: bytes


class Reply(NamedTuple):
    body: object  # Bytes, text, or an iterator of bytes.
    status: int = 200
    headers: tuple = ()


@contextmanager
def web_server(answer, tls=None):
    """Serve `answer(asked)`. The server has a `url`, and a `log` of what was asked."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            query = {key.upper(): value for key, value in parse_qsl(parts.query, True)}
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            asked = Asked(server.url, parts.path, query, self.path, dict(self.headers), body)
            server.log.append(asked)
            reply = answer(asked)
            body, status, headers = reply if isinstance(reply, Reply) else Reply(reply)
            body = body.encode() if isinstance(body, str) else body
            usual = {"Content-Type": "text/xml"}
            if isinstance(body, bytes):
                usual["Content-Length"], body = len(body), [body]
            with suppress(OSError):  # The client may hang up.
                self.send_response(status)
                for name, value in (usual | dict(headers)).items():
                    self.send_header(name, value)
                self.end_headers()
                for chunk in body:
                    self.wfile.write(chunk)

        do_POST = do_GET

        def log_message(self, *_arguments):
            """The log is `server.log`."""

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    server.url, server.log = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}", []
    thread = threading.Thread(target=server.serve_forever, args=(0.02,))
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def self_signed(folder):
    pem, words = folder / "self-signed.pem", "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost"
    subprocess.run(
        ["openssl", *words.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    return tls
