"""Starts the gateway and other programs on loopback, and talks to them."""

import json
import os
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
BINARY = TARGET / "debug/nuget-gateway"

# Nothing here may go through a proxy that the environment names.
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
CLEAN_ENVIRONMENT = {"PATH": os.environ["PATH"], "HOME": os.environ.get("HOME", "/")}
ANY_PORTS = {"NUGET_GATEWAY__SERVER__LISTEN": "127.0.0.1:0", "NUGET_GATEWAY__MCP__LISTEN": "127.0.0.1:0"}


def run(*command: str | Path, stdin: str = "", cwd: Path = HERE, **environment: str) -> str:
    """Returns the output of a command that must succeed."""
    env = CLEAN_ENVIRONMENT | environment
    done = subprocess.run(
        command, input=stdin, cwd=cwd, env=env, capture_output=True, text=True, timeout=900, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def running(*command: str | Path, cwd: Path = HERE, **environment: str) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        command, cwd=cwd, env=CLEAN_ENVIRONMENT | environment, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def fetch(url: str) -> bytes:
    with OPENER.open(url, timeout=60) as reply:
        return bytes(reply.read())


def fetch_json(url: str) -> Any:
    return json.loads(fetch(url))


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def eventually(has_happened: Callable[[], object]) -> None:
    """A server that does not listen yet counts as "not yet"."""
    deadline = time.monotonic() + 90
    while time.monotonic() < deadline:
        try:
            if has_happened():
                return
        except OSError:
            pass
        time.sleep(0.05)
    assert has_happened()


@dataclass
class Gateway:
    url: str
    mcp_url: str

    @property
    def source(self) -> str:
        return f"{self.url}/v3/index.json"

    def metric(self, name: str, *labels: str) -> float:
        lines = fetch(f"{self.url}/metrics").decode().splitlines()
        series = (line for line in lines if line.startswith(f"nuget_gateway_{name}"))
        return sum(float(line.split()[-1]) for line in series if all(label in line for label in labels))


def announced_by(child: subprocess.Popen[str]) -> Gateway:
    """Waits for a gateway's start-up message, and reads its addresses from it."""
    assert child.stdout
    banner = [child.stdout.readline().split()[-1] for _ in range(6)]
    return Gateway(banner[1].rstrip("/"), banner[5])


@contextmanager
def gateway_before(
    upstream: str, folder: Path, environment: dict[str, str] | None = None, binary: Path = BINARY
) -> Iterator[Gateway]:
    """It ends with `kill -9`."""
    folder.mkdir(exist_ok=True)
    settings = ANY_PORTS | (environment or {})
    with running(binary, "--upstream", upstream, "--data-dir", folder, cwd=folder, **settings) as child:
        yield announced_by(child)
