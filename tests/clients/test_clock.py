"""The system's clock steps, as libfaketime shows it to the gateway."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.error import HTTPError

import pytest

from support import eventually, fetch, gateway_before

LIBFAKETIME = "/usr/lib/x86_64-linux-gnu/faketime/libfaketimeMT.so.1"


def test_a_pause_ends_on_time_though_the_clock_steps_back(tmp_path: Path) -> None:
    asked = threading.Event()

    class Throttling(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            asked.set()
            self.send_response(429)
            self.send_header("Retry-After", "5")
            self.send_header("Content-Length", "0")
            self.end_headers()

    offset = tmp_path / "offset"
    offset.write_text("+0")
    environment = {
        "LD_PRELOAD": LIBFAKETIME,
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    with HTTPServer(("127.0.0.1", 0), Throttling) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        index = f"http://127.0.0.1:{upstream.server_port}/index.json"
        with gateway_before(index, tmp_path / "store", environment) as gateway:

            def pause() -> int:
                with pytest.raises(HTTPError) as refusal:
                    fetch(f"{gateway.url}/v1/a/versions-json")
                return int(refusal.value.headers["Retry-After"])

            assert pause() <= 5
            offset.write_text("-1h")
            asked.clear()
            assert pause() <= 5
            eventually(lambda: pause() and asked.is_set())
        upstream.shutdown()
