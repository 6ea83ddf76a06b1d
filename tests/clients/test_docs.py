"""The docs stay true: their `curl` lines give what they show, and their links lead somewhere."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import pytest

from conftest import Replay
from support import ROOT, Gateway, gateway_before, run

DOCUMENTED_URL = "http://127.0.0.1:8080"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@dataclass
class Example:
    command: str
    # A shortened reply: lines in which `…` stands for anything, or JSON, or both with a blank line between.
    shown: str


def examples_in(block: str) -> list[Example]:
    return [Example(*example.strip().split("\n", 1)) for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]]


def is_part_of(shown: object, whole: object) -> bool:
    """Fields and items may be left out. An empty list stands only for itself."""
    if isinstance(shown, dict) and isinstance(whole, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in shown.items())
    if isinstance(shown, list) and isinstance(whole, list) and shown:
        return all(any(is_part_of(item, other) for other in whole) for item in shown)
    return shown == whole


def check(example: Example, gateway: Gateway, folder: Path) -> None:
    command = example.command.replace(DOCUMENTED_URL, gateway.url)
    output = run("bash", "-c", command, cwd=folder, NUGET_GATEWAY_TOKEN="secret", HOME=str(folder))
    output = output.replace(gateway.url, DOCUMENTED_URL)
    for part in example.shown.split("\n\n"):
        if part.startswith("{"):
            body = output[output.index("{") :]
            assert is_part_of(json.loads(part), json.loads(body)), f"{example.command}\n{body}"
            continue
        for line in part.splitlines():
            pattern = re.escape(line).replace("…", ".*")
            assert re.search(f"^{pattern}$", output, re.MULTILINE), f"{example.command}\n{output}"


@pytest.mark.parametrize("page", ["README.md", "docs/reference/api.md"])
def test_each_curl_line_gives_what_is_shown(page: str, replay: Replay, gateway: Gateway, tmp_path: Path) -> None:
    text = (ROOT / page).read_text()
    checked = 0
    with gateway_before(replay.index, tmp_path / "guarded", {"NUGET_GATEWAY__AUTH__TOKENS": "secret"}) as guarded:
        for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            for example in examples_in(block):
                assert example.command.startswith("curl ") and DOCUMENTED_URL in example.command
                check(example, guarded if "$NUGET_GATEWAY_TOKEN" in block else gateway, tmp_path)
                checked += 1
    assert checked == text.count("curl ") > 0, "each `curl` line belongs in a console block, above its reply"


def anchors_of(page: Path) -> set[str]:
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_within_the_project_leads_somewhere(page: Path) -> None:
    for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
