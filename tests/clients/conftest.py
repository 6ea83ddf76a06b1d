import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from support import ROOT, Gateway, gateway_before, running


@dataclass
class Replay:
    index: str
    process: subprocess.Popen[str]


@pytest.fixture
def replay() -> Iterator[Replay]:
    """Recorded nuget.org responses, served on loopback."""
    script = ROOT.parent / "shared/replay.py"
    if not script.exists():
        pytest.skip("needs ../shared")
    with running(sys.executable, script, "--port", "0") as process:
        assert process.stdout
        yield Replay(process.stdout.readline().strip(), process)


@pytest.fixture
def gateway(replay: Replay, tmp_path: Path) -> Iterator[Gateway]:
    with gateway_before(replay.index, tmp_path / "store") as started:
        yield started
