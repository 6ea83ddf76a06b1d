"""A NuGet feed on loopback with one package, Contoso.Json. Its 1.0.0 has an advisory, and its 1.0.1 has none."""

import io
import json
import ssl
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ADVISORY = "https://advisories.example/contoso-1"
VERSIONS = ["1.0.0", "1.0.1"]
DATE = "2020-01-01T00:00:00Z"


def nuspec(version: str) -> bytes:
    facts = f"<id>Contoso.Json</id><version>{version}</version><authors>Contoso</authors><description>A</description>"
    return f"<package><metadata>{facts}</metadata></package>".encode()


def nupkg(version: str) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("Contoso.Json.nuspec"), nuspec(version))
    return buffer.getvalue()


def package_path(version: str) -> str:
    return f"/flat/contoso.json/{version}/contoso.json.{version}.nupkg"


def files_at(origin: str) -> dict[str, bytes]:
    resources = {
        "PackageBaseAddress/3.0.0": "/flat/",
        "RegistrationsBaseUrl/3.6.0": "/registration/",
        "VulnerabilityInfo/6.7.0": "/advisories/index.json",
    }
    leaves = [
        {
            "@id": f"{origin}/registration/contoso.json/{version}.json",
            "packageContent": origin + package_path(version),
            "catalogEntry": {"id": "Contoso.Json", "version": version, "listed": True, "published": DATE},
        }
        for version in VERSIONS
    ]
    registration = "/registration/contoso.json/index.json"
    page = {"@id": f"{origin}{registration}#page", "lower": VERSIONS[0], "upper": VERSIONS[-1], "items": leaves}
    documents = {
        "/index.json": {
            "version": "3.0.0",
            "resources": [{"@type": name, "@id": origin + path} for name, path in resources.items()],
        },
        "/flat/contoso.json/index.json": {"versions": VERSIONS},
        registration: {"count": 1, "items": [page]},
        "/advisories/index.json": [{"@name": "base", "@id": f"{origin}/advisories/base.json", "@updated": DATE}],
        "/advisories/base.json": {"contoso.json": [{"url": ADVISORY, "severity": 2, "versions": "(, 1.0.1)"}]},
    }
    files = {path: json.dumps(document).encode() for path, document in documents.items()}
    for version in VERSIONS:
        files[package_path(version)] = nupkg(version)
        files[f"/flat/contoso.json/{version}/contoso.json.nuspec"] = nuspec(version)
    return files


@contextmanager
def small_feed(host: str = "127.0.0.1", tls: ssl.SSLContext | None = None) -> Iterator[str]:
    """Gives the address of its service index. It calls itself `host`."""
    files: dict[str, bytes] = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = files.get(self.path, b"")
            self.send_response(200 if body else 404)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        origin = f"{'https' if tls else 'http'}://{host}:{server.server_port}"
        files.update(files_at(origin))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"{origin}/index.json"
        finally:
            server.shutdown()
