"""The files under deploy/, checked with what needs no cluster, and the ways to install."""

import os
import subprocess
import tarfile
from pathlib import Path

import pytest
import yaml

from conftest import Replay
from support import BINARY, ROOT, TARGET, fetch, free_address, gateway_before, run

DEPLOY = ROOT / "deploy"


def test_dockerfile() -> None:
    run("hadolint", DEPLOY / "Dockerfile")


def test_compose_file() -> None:
    services = yaml.safe_load(run("docker-compose", "-f", DEPLOY / "compose.yaml", "config"))["services"]
    published = [str(port) for service in services.values() for port in service["ports"]]
    assert len({port.rsplit(":", 1)[0] for port in published}) == len(published) == 4
    mounted = [volume.split(":")[0] for service in services.values() for volume in service["volumes"]]
    assert all(Path(source).exists() for source in mounted if source != "store")


def test_kubernetes_manifests(tmp_path: Path) -> None:
    rendered = tmp_path / "all.yaml"
    rendered.write_text(run("kubectl", "kustomize", DEPLOY / "kubernetes"))
    run("kubernetes-validate", "--strict", rendered)
    [config] = [item for item in yaml.safe_load_all(rendered.read_text()) if item["kind"] == "ConfigMap"]
    assert "s3://" in run(BINARY, "check-config", **config["data"])


def test_kubernetes_pod_answers_its_probes_over_tls_and_agents_in_other_namespaces(tmp_path: Path) -> None:
    rendered = yaml.safe_load_all(run("kubectl", "kustomize", DEPLOY / "kubernetes"))
    [deployment] = [item for item in rendered if item["kind"] == "Deployment"]
    [container] = deployment["spec"]["template"]["spec"]["containers"]
    variables = [item for item in container["env"] if "value" in item]
    environment = {item["name"]: item["value"].replace("$(POD_NAMESPACE)", "tools") for item in variables}
    pem = tmp_path / "tls.pem"
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", "/CN=pod", "-keyout", pem, "-out", pem)
    environment |= {"NUGET_GATEWAY__SERVER__TLS__CERT": str(pem), "NUGET_GATEWAY__SERVER__TLS__KEY": str(pem)}
    environment["NUGET_GATEWAY__SERVER__LISTEN"] = free_address()

    with gateway_before(f"http://{free_address()}/index.json", tmp_path / "store", environment) as gateway:
        for probe in ["livenessProbe", "readinessProbe"]:
            program, *arguments = container[probe]["exec"]["command"]
            run(BINARY.with_name(program), *arguments, **environment)

        def status(host: str) -> str:
            headers = [f"Host: {host}:9090", "Accept: application/json, text/event-stream"]
            ping = '{"jsonrpc": "2.0", "id": 1, "method": "ping"}'
            options = ["-sk", "-o", os.devnull, "-w", "%{http_code}", "--json", ping]
            return run("curl", *options, *(f"-H{header}" for header in headers), gateway.mcp_url)

        for suffix in ["", ".tools", ".tools.svc", ".tools.svc.cluster.local", ".tools.svc.cluster.local."]:
            assert status(f"nuget-gateway{suffix}") == "200"
        assert status("other.tools") == "403"


def test_systemd_unit(tmp_path: Path) -> None:
    unit = tmp_path / "nuget-gateway.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/usr/local/bin/nuget-gateway", str(BINARY)))
    run("systemd-analyze", "verify", "--recursive-errors=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def cargo(*arguments: str | Path) -> None:
    """With the caller's whole environment, which may say where crates come from."""
    subprocess.run(
        ["cargo", *arguments], cwd=ROOT, check=True, env=os.environ | {"CARGO_TARGET_DIR": str(TARGET / "install")}
    )


@pytest.mark.parametrize("origin", ["archive", "git"])
def test_cargo_install(replay: Replay, tmp_path: Path, origin: str) -> None:
    source: list[str | Path] = ["--git", ROOT.as_uri()]
    if origin == "archive":
        cargo("package", "--locked", "--no-verify", "--allow-dirty")
        with tarfile.open(max((TARGET / "install/package").glob("*.crate"), key=os.path.getmtime)) as archive:
            archive.extractall(tmp_path / "source")
        source = ["--path", *(tmp_path / "source").iterdir()]
    # Unoptimised, since what is tested is that nothing is left behind in the source tree.
    cargo("install", "--locked", "--debug", "--root", tmp_path, *source)
    with gateway_before(replay.index, tmp_path / "elsewhere", binary=tmp_path / "bin/nuget-gateway") as gateway:
        for path in ["/", "/docs/swagger-ui-bundle.js", "/v1/newtonsoft.json/package-json"]:
            assert fetch(gateway.url + path)
