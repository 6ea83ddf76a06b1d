"""The metrics, the alert rules and the dashboard, with a real Prometheus."""

import asyncio
import json
import re
from pathlib import Path
from urllib.parse import urlencode

import mcp
import pytest

from support import ROOT, Gateway, eventually, fetch, fetch_json, free_address, gateway_before, run, running

PROMETHEUS = ROOT / "deploy/prometheus"
DASHBOARD = ROOT / "deploy/grafana/dashboard.json"


def use(gateway: Gateway) -> None:
    async def call_a_tool() -> None:
        async with mcp.Client(gateway.mcp_url) as client:
            await client.call_tool("get-package", {"lowerId": "newtonsoft.json"})

    asyncio.run(call_a_tool())
    fetch(f"{gateway.url}/v1/newtonsoft.json/index-json")


def test_promtool_accepts_the_metrics(gateway: Gateway) -> None:
    use(gateway)
    run("promtool", "check", "metrics", stdin=fetch(f"{gateway.url}/metrics").decode())


def test_alert_rules() -> None:
    run("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    run("promtool", "check", "rules", PROMETHEUS / "alerts.yaml")
    run("promtool", "test", "rules", PROMETHEUS / "alerts.test.yaml")


def test_every_metric_that_is_named_exists(gateway: Gateway) -> None:
    use(gateway)
    exposed = set(re.findall(r"^\w+", fetch(f"{gateway.url}/metrics").decode(), re.MULTILINE))
    named = set(
        re.findall(r"(?:nuget_gateway|process)_\w+", DASHBOARD.read_text() + (PROMETHEUS / "alerts.yaml").read_text())
    )
    assert len(named) > 10
    assert named - exposed == set()


def test_offline_is_a_metric(tmp_path: Path) -> None:
    offline = {"NUGET_GATEWAY__UPSTREAM__OFFLINE": "true"}
    with gateway_before(f"http://{free_address()}/index.json", tmp_path, offline) as gateway:
        assert gateway.metric("offline") == 1


@pytest.mark.parametrize("job", ["nuget-gateway", "kubernetes-pods"])
def test_prometheus_answers_the_dashboard(gateway: Gateway, tmp_path: Path, job: str) -> None:
    config, address = tmp_path / "prometheus.yml", free_address()
    shipped = (PROMETHEUS / "prometheus.yml").read_text().replace("job_name: nuget-gateway", f"job_name: {job}")
    config.write_text(shipped.replace("gateway:8080", gateway.url.removeprefix("http://")).replace("15s", "500ms"))
    panels = json.loads(DASHBOARD.read_text())["panels"]
    assert [panel["title"] for panel in panels[:3]] == ["Hit rate", "Bytes saved", "Each feed is up"]
    queries = [re.sub(r"\$__\w+", "1m", target["expr"]) for panel in panels for target in panel["targets"]]
    use(gateway)

    def has_data(query: str) -> bool:
        return bool(fetch_json(f"http://{address}/api/v1/query?{urlencode({'query': query})}")["data"]["result"])

    with running(
        "prometheus",
        f"--config.file={config}",
        f"--web.listen-address={address}",
        f"--storage.tsdb.path={tmp_path}/data",
    ):
        eventually(lambda: all(map(has_data, queries)))
