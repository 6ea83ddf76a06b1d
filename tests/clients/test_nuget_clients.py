"""nuget.exe and Renovate, with the gateway as their source."""

import json
import signal
from pathlib import Path

import pytest

from conftest import Replay
from support import HERE, Gateway, gateway_before, run

REFERENCES = [
    "AutoMapper.Extensions.Microsoft.DependencyInjection=[12.0.1]",
    "Microsoft.Extensions.Configuration.Binder=[5.0.0]",
    "Serilog.Sinks.File=5.*",
]


def restore(gateway: Gateway, folder: Path, token: str = "") -> set[str]:
    folder.mkdir()
    run(HERE / "restore", gateway.source, folder, *REFERENCES, cwd=folder, NUGET_GATEWAY_TOKEN=token)
    return set(json.loads((folder / "obj/project.assets.json").read_text())["libraries"])


def test_install(gateway: Gateway, tmp_path: Path) -> None:
    run(HERE / "nuget", gateway.source, tmp_path, "install", "BoDi", "-Version", "1.5.0", cwd=tmp_path)
    assert (tmp_path / "BoDi.1.5.0/BoDi.1.5.0.nupkg").exists()


def test_restore_with_a_floating_version(gateway: Gateway, tmp_path: Path) -> None:
    restored = restore(gateway, tmp_path / "first")
    assert {"Serilog.Sinks.File/5.0.0", "Serilog/2.10.0", "AutoMapper/12.0.1"} <= restored
    asked = gateway.metric("upstream_requests_total")
    assert restore(gateway, tmp_path / "second") == restored
    assert gateway.metric("upstream_requests_total") == asked


def test_restore_with_a_token(replay: Replay, tmp_path: Path) -> None:
    with gateway_before(replay.index, tmp_path / "store", {"NUGET_GATEWAY__AUTH__TOKENS": "right"}) as gateway:
        assert restore(gateway, tmp_path / "right", token="right")
        with pytest.raises(AssertionError, match="401"):
            restore(gateway, tmp_path / "wrong", token="wrong")


def test_restore_after_a_crash_while_upstream_hangs(replay: Replay, tmp_path: Path) -> None:
    with gateway_before(replay.index, tmp_path / "store") as gateway:
        restored = restore(gateway, tmp_path / "healthy")

    replay.process.send_signal(signal.SIGSTOP)
    expired = {"NUGET_GATEWAY__CACHE__TTL": "1ms", "NUGET_GATEWAY__CACHE__PACKAGE_TTL": "1ms"}
    with gateway_before(replay.index, tmp_path / "store", expired) as gateway:
        assert restore(gateway, tmp_path / "hung") == restored
        assert gateway.metric("cache_lookups_total", '"stale"') >= len(restored)

        def within(seconds: str) -> float:
            return gateway.metric("http_request_duration_seconds_bucket", 'route="/v3/', f'le="{seconds}"')

        # Only the first, parallel requests wait, and only for cache.stale_after. The benchmark times the whole.
        assert 1 <= within("+Inf") - within("1") <= len(REFERENCES)
        assert within("2.5") == within("+Inf")


def test_renovate(gateway: Gateway) -> None:
    found = json.loads(run("node", "renovate.js", gateway.source, "Newtonsoft.Json"))
    assert "13.0.3" in [release["version"] for release in found["releases"]]
    assert gateway.metric("http_requests_total", "/v3/registration") >= 1
