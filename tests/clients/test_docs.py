"""The docs stay true: their examples give what they show, no setting is missing, and their links lead somewhere."""

import json
import re
import shutil
import signal
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest

from conftest import Replay
from small_feed import small_feed
from support import (
    ANY_PORTS,
    BINARY,
    CLEAN_ENVIRONMENT,
    ROOT,
    Gateway,
    announced_by,
    free_address,
    gateway_before,
    run,
    running,
)

DOCUMENTED_URL = "http://127.0.0.1:8080"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@dataclass
class Example:
    command: str
    # A shortened reply: lines in which `…` stands for anything, or JSON, or both with a blank line between.
    shown: str


def examples_in(block: str) -> list[Example]:
    return [Example(*example.strip().split("\n", 1)) for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]]


def blocks_of(page: str, language: str) -> list[str]:
    """The page's code blocks whose language matches this pattern."""
    return re.findall(f"^```(?:{language})\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def is_part_of(shown: object, whole: object) -> bool:
    """Fields and items may be left out. An empty list stands only for itself."""
    if isinstance(shown, dict) and isinstance(whole, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in shown.items())
    if isinstance(shown, list) and isinstance(whole, list) and shown:
        return all(any(is_part_of(item, other) for other in whole) for item in shown)
    return shown == whole


def check_output(example: Example, output: str) -> None:
    for part in example.shown.split("\n\n"):
        if part.startswith("{"):
            body = output[output.index("{") :]
            assert is_part_of(json.loads(part), json.loads(body)), f"{example.command}\n{body}"
            continue
        for line in part.splitlines():
            pattern = re.escape(line).replace("…", ".*")
            assert re.search(f"^{pattern}$", output, re.MULTILINE), f"{example.command}\n{output}"


def check(example: Example, gateway: Gateway, folder: Path) -> None:
    assert example.command.startswith("curl ") and DOCUMENTED_URL in example.command
    command = example.command.replace(DOCUMENTED_URL, gateway.url)
    output = run("bash", "-c", command, cwd=folder, NUGET_GATEWAY_TOKEN="secret", HOME=str(folder))
    check_output(example, output.replace(gateway.url, DOCUMENTED_URL))


@pytest.mark.parametrize("page", ["README.md", "docs/how-to/call-the-api.md", "docs/reference/api.md"])
def test_each_curl_line_gives_what_is_shown(page: str, replay: Replay, gateway: Gateway, tmp_path: Path) -> None:
    checked = 0
    with gateway_before(replay.index, tmp_path / "guarded", {"NUGET_GATEWAY__AUTH__TOKENS": "secret"}) as guarded:
        for block in blocks_of(page, "console"):
            for example in examples_in(block):
                check(example, guarded if "$NUGET_GATEWAY_TOKEN" in block else gateway, tmp_path)
                checked += 1
    lines = (ROOT / page).read_text().count("curl ")
    assert checked == lines > 0, "each `curl` line belongs in a console block, above its reply"


def test_the_tutorial_works_step_by_step(replay: Replay, tmp_path: Path) -> None:
    """Its `dotnet` lines are not run, since the tests have no .NET SDK."""
    environment = ANY_PORTS | {"NUGET_GATEWAY__UPSTREAM__URL": replay.index}
    gateway = None
    checked = 0
    with ExitStack() as started:
        for block in blocks_of("docs/tutorial.md", "sh|console"):
            if block.startswith("nuget-gateway "):
                started.close()
                child = started.enter_context(running(BINARY, *block.split()[1:], cwd=tmp_path, **environment))
                # Like Ctrl+C, this lets the gateway finish writing its store.
                started.callback(child.wait)
                started.callback(child.send_signal, signal.SIGINT)
                gateway = announced_by(child)
            elif block.startswith("$ "):
                assert gateway
                for example in examples_in(block):
                    check(example, gateway, tmp_path)
                    checked += 1
            elif not block.startswith("dotnet "):
                run("bash", "-ec", block, cwd=tmp_path)
    assert checked == (ROOT / "docs/tutorial.md").read_text().count("$ curl ") > 0


def test_the_example_policy_gives_the_verdict_shown(tmp_path: Path) -> None:
    page = "docs/how-to/block-packages.md"
    policy = tmp_path / "policy.toml"
    policy.write_text(blocks_of(page, "toml")[0])
    [example] = examples_in(blocks_of(page, "console")[0])
    with small_feed() as feed, gateway_before(feed, tmp_path, {"NUGET_GATEWAY__POLICY__FILE": str(policy)}) as gateway:
        check(example, gateway, tmp_path)


def test_the_production_example_serves_a_private_package_over_tls(replay: Replay, tmp_path: Path) -> None:
    page = "docs/how-to/production.md"
    address = free_address()
    certificate = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out chain.pem"
    names = "-subj /CN=gateway -addext subjectAltName=IP:127.0.0.1"
    run("openssl", "req", *certificate.split(), *names.split(), cwd=tmp_path)
    with small_feed() as private_feed:
        stand_ins = {
            "/etc/nuget-gateway": str(tmp_path),
            "/var/cache/nuget-gateway": str(tmp_path / "store"),
            "nuget.example.com:8443": address,
            '":8443"': f'"{address}"',
            "https://pkgs.example.com/v3/index.json": private_feed,
            "https://api.nuget.org/v3/index.json": replay.index,
        }

        def local_blocks(language: str) -> list[str]:
            blocks = blocks_of(page, language)
            for documented, local in stand_ins.items():
                blocks = [block.replace(documented, local) for block in blocks]
            return blocks

        environment = {
            "PATH": f"{BINARY.parent}:{CLEAN_ENVIRONMENT['PATH']}",
            "NUGET_GATEWAY__UPSTREAM__URL": replay.index,
            "NUGET_GATEWAY__MCP__LISTEN": "127.0.0.1:0",
        }
        (tmp_path / "gateway.toml").write_text(local_blocks("toml")[0])
        prepare, start = local_blocks("sh")
        checked = run("bash", "-ec", f"exec 2>&1\n{prepare}", cwd=tmp_path, **environment)
        check_output(Example(prepare, local_blocks("text")[0]), checked)

        exported = dict(re.findall(r"^export (\w+)=(.*)", prepare, re.MULTILINE))
        with running(*start.split(), cwd=tmp_path, **environment, **exported) as child:
            announced_by(child)
            [example] = examples_in(local_blocks("console")[0])
            trust = str(tmp_path / "chain.pem")
            check_output(example, run("bash", "-c", example.command, CURL_CA_BUNDLE=trust))
            refused = run("curl", f"https://{address}/v1/contoso.json/package-json", CURL_CA_BUNDLE=trust)
            assert json.loads(refused)["code"] == "unauthorized"


def test_prometheus_accepts_the_scrape_job(tmp_path: Path) -> None:
    shutil.copy(ROOT / "deploy/prometheus/alerts.yaml", tmp_path)
    (tmp_path / "prometheus.yml").write_text(blocks_of("docs/how-to/monitor.md", "yaml")[0])
    assert "1 rule files found" in run("promtool", "check", "config", "prometheus.yml", cwd=tmp_path)


def example_settings() -> dict[str, str]:
    """Each setting of the example file, which a Rust test keeps complete, with its default or else ""."""
    settings = {}
    section = ""
    for line in (ROOT / "config/nuget-gateway.toml").read_text().splitlines():
        if heading := re.fullmatch(r"(?:# )?\[([\w.]+)\]", line):
            section = heading[1]
        elif setting := re.fullmatch(r"(# )?(\w+) = (.*)", line):
            is_commented_out, key, value = setting.groups()
            if not section.startswith("upstreams."):
                settings[f"{section}.{key}"] = "" if is_commented_out else value.strip('"')
            elif f"upstream.{key}" not in settings:
                settings[f"upstreams.NAME.{key}"] = ""
    return settings


def test_the_table_of_settings_has_every_setting_with_its_default() -> None:
    text = (ROOT / "docs/reference/settings.md").read_text()
    rows = re.findall(r"^\| (`[a-z]+\..*?) \|(.*?)\|", text, re.MULTILINE)
    table = {name: default.strip(" `") for names, default in rows for name in re.findall(r"`(\w[\w.]+)`", names)}
    assert table == example_settings()


def anchors_of(page: Path) -> set[str]:
    """As GitHub makes them from headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_each_link_within_the_project_leads_somewhere(page: Path) -> None:
    for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_the_readme_links_to_every_page() -> None:
    readme = (ROOT / "README.md").read_text()
    assert [page for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []


def test_each_page_that_the_code_names_exists() -> None:
    named = run("git", "grep", "-ohIE", r"docs/[a-z/-]+\.md", cwd=ROOT).split()
    assert [page for page in named if not (ROOT / page).exists()] == []
