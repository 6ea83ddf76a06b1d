"""The checkout that is packaged, as Cargo describes it."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

NAME = "nuget-gateway"
HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


class PackagingError(Exception):
    """Something that the user can put right. It is printed with no traceback."""


@dataclass(frozen=True)
class Project:
    version: str
    description: str
    target_folder: Path

    @staticmethod
    def read() -> "Project":
        described = metadata("--no-deps")
        [package] = described["packages"]
        return Project(package["version"], package["description"], Path(described["target_directory"]))


def metadata(*options: str) -> Any:
    return json.loads(output_of("cargo", "metadata", "--locked", "--format-version=1", *options))


def output_of(*command: str) -> str:
    """The command's own complaints go to standard error."""
    try:
        done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8", check=False)
    except FileNotFoundError:
        raise PackagingError(f"{command[0]} is not on the path; packaging needs Rust, even to wrap a binary") from None
    if done.returncode != 0:
        raise PackagingError(f"`{' '.join(command)}` failed")
    return done.stdout
