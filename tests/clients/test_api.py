"""The REST API as a browser and a fuzzer see it."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from conftest import Replay
from support import Gateway, free_address, gateway_before, run


@pytest.mark.parametrize("prefix", ["", "/nuget"])
def test_browser(replay: Replay, tmp_path: Path, prefix: str) -> None:
    address = free_address()
    base = f"http://{address}{prefix}"
    settings = {"NUGET_GATEWAY__SERVER__LISTEN": address, "NUGET_GATEWAY__SERVER__PUBLIC_URL": base}
    with gateway_before(replay.index, tmp_path / "store", settings):
        seen = json.loads(run("node", "browser.js", f"{base}/", tmp_path))
    source = ElementTree.fromstring(seen["config"]).findall("packageSources/add")[0]
    assert source.attrib == {"key": "gateway", "value": f"{base}/v3/index.json", "allowInsecureConnections": "true"}
    assert seen["requested"] == f"{base}/v1/newtonsoft.json/package-json"
    assert (seen["reply"]["id"], seen["problems"]) == ("Newtonsoft.Json", [])
    assert (seen["conditional"], seen["title"]) == (304, "API · nuget-gateway")


def test_package_pages_behind_a_prefix_and_a_token(replay: Replay, tmp_path: Path) -> None:
    address = free_address()
    base = f"http://{address}/nuget"
    package = "AutoMapper.Extensions.Microsoft.DependencyInjection"
    settings = {
        "NUGET_GATEWAY__SERVER__LISTEN": address,
        "NUGET_GATEWAY__SERVER__PUBLIC_URL": base,
        "NUGET_GATEWAY__AUTH__TOKENS": "secret",
    }
    with gateway_before(replay.index, tmp_path / "store", settings):
        seen = json.loads(run("node", "pages.js", f"{base}/", "secret", package, tmp_path))
    for screen in seen.values():
        assert screen["line"] == f'<PackageReference Include="{package}" Version="12.0.1" />'
        assert (screen["dependency"], screen["problems"]) == ("AutoMapper 12.0.1", [])
    assert seen["desktop"]["linkColor"] != seen["phone"]["linkColor"]


def test_schemathesis(gateway: Gateway, tmp_path: Path) -> None:
    checks = "status_code_conformance,content_type_conformance,response_headers_conformance,response_schema_conformance"
    options = ["--url", gateway.url, "--checks", checks, "--seed", "1", "--max-examples", "100"]
    run("schemathesis", "run", f"{gateway.url}/openapi.json", *options, cwd=tmp_path)
    # The document allows 502 for pages that the recordings list but lack, so 500 is looked for here.
    assert gateway.metric("http_requests_total", 'status="500"') == 0
    assert gateway.metric("http_requests_total", 'status="200"') > 100
