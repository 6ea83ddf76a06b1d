"""The tuned builds that can be made on Linux for x86-64."""

import hashlib
import os
import subprocess
from pathlib import Path

from .binary import TARGETS, Binary
from .project import HERE, NAME, ROOT, PackagingError, Project


def linux(project: Project) -> Binary:
    target = TARGETS["linux-x64"]
    command = ["cargo", "rustc", "--locked", "--release", "--target", target, "--bin", NAME]
    link_argument = f"link-arg={static_glibc_source(project)}"
    run(*command, "--", "-C", link_argument, RUSTFLAGS="-C target-feature=+crt-static")
    binary = Binary.read("linux-x64", project.target_folder / target / "release" / NAME)
    if binary.is_dynamic_on_linux:
        raise PackagingError("the Linux build is not static; is CARGO_ENCODED_RUSTFLAGS set?")
    return binary


def windows(project: Project) -> Binary:
    run(HERE / "cargo-windows", "--release", CARGO_TARGET_DIR=str(project.target_folder))
    return Binary.read("win-x64", project.target_folder / "windows" / TARGETS["win-x64"] / f"release/{NAME}.exe")


# Windows comes first, since it is the likelier to lack a tool and a build takes minutes.
BUILDS = {"win-x64": windows, "linux-x64": linux}


def static_glibc_source(project: Project) -> Path:
    """A copy that is named after its content, since Cargo links again only when an argument changes."""
    source = (HERE / "static_glibc.c").read_bytes()
    copy = project.target_folder / f"static_glibc-{hashlib.sha256(source).hexdigest()[:16]}.c"
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(source)
    return copy


def run(*command: str | Path, **environment: str) -> None:
    if subprocess.run(command, cwd=ROOT, env={**os.environ, **environment}, check=False).returncode != 0:
        raise PackagingError("the build failed")
