"""Prometheus metrics, in the text format, on a thread of their own."""

import math
import threading
from collections.abc import Callable, Iterable
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import TCPServer

from ffc_base.errors import InputError, cause_of
from ffc_edge.model.site import Metrics
from ffc_edge.service.families import Family


def _quoted(value: object) -> str:
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def render(families: Iterable[Family]) -> str:
    lines = []
    for name, description, samples in families:
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP ffc_{name} {description}", f"# TYPE ffc_{name} {kind}"]
        for labels, value in samples:
            pairs = ",".join(f"{key}={_quoted(text)}" for key, text in labels.items())
            number = "NaN" if math.isnan(value) else float(value)
            lines.append(f"ffc_{name}{{{pairs}}} {number}" if pairs else f"ffc_{name} {number}")
    return "\n".join(lines) + "\n"


class _Server(HTTPServer):
    # HTTPServer's own looks up the host's name, which takes seconds at a site with no DNS.
    server_bind = TCPServer.server_bind

    def handle_error(self, request: object, client_address: object) -> None:
        """A scraper that hangs up is its own concern."""


def serve(settings: Metrics, collect: Callable[[], Iterable[Family]]) -> None:
    class Handler(BaseHTTPRequestHandler):
        timeout = 2

        def do_GET(self) -> None:
            if self.path.split("?")[0] != "/metrics":
                self.send_error(404)
                return
            body = render(collect()).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not events."""

    try:
        server = _Server((settings.host, settings.port), Handler)
    except OSError as error:
        raise InputError(f"metrics: cannot listen on {settings.host}:{settings.port}: {cause_of(error)}") from None
    threading.Thread(target=server.serve_forever, daemon=True, name="metrics").start()
