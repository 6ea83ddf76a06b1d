"""A build of the gateway, and what its own bytes say about it."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from .formats import headers_of
from .project import NAME, PackagingError

# .NET's runtime identifiers, with the Rust target whose crates go into each.
TARGETS = {
    "linux-x64": "x86_64-unknown-linux-gnu",
    "linux-arm64": "aarch64-unknown-linux-gnu",
    "osx-x64": "x86_64-apple-darwin",
    "osx-arm64": "aarch64-apple-darwin",
    "win-x64": "x86_64-pc-windows-gnu",
    "win-arm64": "aarch64-pc-windows-msvc",
}


class CLibrary(Enum):
    """The C library that is linked into a binary."""

    GLIBC = "glibc"
    MUSL = "musl"
    MINGW = "mingw-w64"


@dataclass(frozen=True)
class Binary:
    runtime: str
    content: bytes
    is_dynamic_on_linux: bool

    @staticmethod
    def read(runtime: str, path: Path) -> "Binary":
        content = path.read_bytes()
        headers = headers_of(content)
        if headers is None or headers.runtime is None:
            raise PackagingError(f"{path} is not an executable for any one of {', '.join(TARGETS)}")
        if headers.runtime != runtime:
            raise PackagingError(f"{path} is an executable for {headers.runtime}, not for {runtime}")
        if len(content) < headers.least_size:
            raise PackagingError(f"{path} is cut off: it has {len(content)} bytes of at least {headers.least_size}")
        if NAME.encode() not in content:
            raise PackagingError(f"{path} is not a build of {NAME}")
        return Binary(runtime, content, is_dynamic_on_linux=headers.names_a_loader)

    @property
    def is_for_windows(self) -> bool:
        return self.runtime.startswith("win-")

    @property
    def is_for_linux(self) -> bool:
        return self.runtime.startswith("linux-")

    @property
    def file_name(self) -> str:
        return f"{NAME}.exe" if self.is_for_windows else NAME

    @property
    def c_library(self) -> CLibrary | None:
        """None if the binary uses the system's."""
        if self.is_for_windows and b"Mingw-w64 runtime failure" in self.content:
            return CLibrary.MINGW
        if not self.is_for_linux or self.is_dynamic_on_linux:
            return None
        return CLibrary.GLIBC if b"GLIBC_TUNABLES" in self.content else CLibrary.MUSL
