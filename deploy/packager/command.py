"""The command line of `deploy/package`."""

import argparse
import hashlib
import re
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from .archives import Files, archive_of
from .binary import TARGETS, Binary
from .builds import BUILDS
from .dotnet_tool import pointer_package, runtime_package
from .licences import licences_of
from .project import PackagingError, Project

# NuGet's normal form, since a folder of packages is searched by file name.
NUMBER = "(0|[1-9][0-9]{0,8})"
LABEL = f"({NUMBER}|[0-9]*[a-z-][0-9a-z-]*)"
VERSION = re.compile(rf"{NUMBER}\.{NUMBER}\.{NUMBER}(\.[1-9][0-9]{{0,8}})?(-{LABEL}(\.{LABEL})*)?")


@dataclass(frozen=True)
class Wanted:
    runtime: str
    # None if it is to be built.
    path: Path | None


def main() -> None:
    arguments = parser().parse_intermixed_args()
    try:
        package(arguments.folder, arguments.runtimes, arguments.version)
    except PackagingError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename or arguments.folder}: {error.strerror}")


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="deploy/package",
        description="Writes an archive for each runtime, a .NET tool and SHA256SUMS. Nothing is published.",
        epilog="example: deploy/package dist linux-x64 win-x64 osx-arm64=from-the-mac/nuget-gateway",
    )
    parser.add_argument("folder", metavar="FOLDER", type=parse_folder, help="where the packages go")
    parser.add_argument(
        "runtimes",
        metavar="RUNTIME[=BINARY]",
        nargs="*",
        type=parse_wanted,
        default=[Wanted(runtime, None) for runtime in BUILDS],
        help=f"one of {', '.join(TARGETS)}, and a binary that was built from this commit. With no binary, a tuned "
        f"build is made, which can be done for {' and '.join(BUILDS)}. Those two are the default",
    )
    parser.add_argument("--version", type=parse_version, help="the packages' version, if it is not to be the crate's")
    return parser


def parse_folder(text: str) -> Path:
    if text.partition("=")[0] in TARGETS:
        raise argparse.ArgumentTypeError(f"the folder comes first, as in: deploy/package dist {text}")
    if Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is a file, not a folder")
    return Path(text)


def parse_wanted(text: str) -> Wanted:
    runtime, has_binary, path = text.partition("=")
    if runtime not in TARGETS:
        raise argparse.ArgumentTypeError(f"{runtime!r} is not one of {', '.join(TARGETS)}")
    if path:
        return Wanted(runtime, Path(path))
    if has_binary or runtime not in BUILDS:
        raise argparse.ArgumentTypeError(f"name the binary to wrap, as in {runtime}=path/to/nuget-gateway")
    return Wanted(runtime, None)


def parse_version(text: str) -> str:
    if not VERSION.fullmatch(text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a version such as 1.2.3, 1.2.3.4 or 1.2.3-rc.1, in lower case"
        )
    return text


def package(folder: Path, wanted: list[Wanted], version: str | None) -> None:
    runtimes = [item.runtime for item in wanted]
    if len(set(runtimes)) < len(runtimes):
        raise PackagingError(f"{max(runtimes, key=runtimes.count)} is named twice")
    project = Project.read()
    project = replace(project, version=version or project.version)
    # What can fail at once does so before a build begins.
    binaries = [Binary.read(item.runtime, item.path) for item in wanted if item.path]
    folder.mkdir(parents=True, exist_ok=True)
    binaries += [build(project) for runtime, build in BUILDS.items() if Wanted(runtime, None) in wanted]

    files: Files = {}
    for binary in binaries:
        if binary.is_dynamic_on_linux:
            print(f"warning: the {binary.runtime} binary is not static, so it will not run on Alpine", file=sys.stderr)
        licences = licences_of(binary)
        files |= archive_of(binary, project.version, licences)
        files |= runtime_package(project, binary, licences)
    # The folder may be a feed already, where the pointer must not appear before what it names.
    files |= pointer_package(project, runtimes)
    files["SHA256SUMS"] = checksums(files)
    write(folder, files)


def checksums(files: Files) -> bytes:
    return "".join(f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in sorted(files)).encode()


def write(folder: Path, files: Files) -> None:
    """In their order, and none before all have found room."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as staging:
        for name, content in files.items():
            Path(staging, f"{name}.partial").write_bytes(content)
        for name in files:
            Path(staging, f"{name}.partial").replace(folder / name)
            print(folder / name)
