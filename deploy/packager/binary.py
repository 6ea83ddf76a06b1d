"""A build of the gateway, and what its own bytes say about it."""

import struct
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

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

ELF_MACHINES = {0x3E: "linux-x64", 0xB7: "linux-arm64"}
MACH_O_MACHINES = {0x01000007: "osx-x64", 0x0100000C: "osx-arm64"}
PE_MACHINES = {0x8664: "win-x64", 0xAA64: "win-arm64"}
PT_INTERP = 3


class CLibrary(Enum):
    """The C library that is linked into a binary."""

    GLIBC = "glibc"
    MUSL = "musl"
    MINGW = "mingw-w64"


@dataclass(frozen=True)
class Binary:
    runtime: str
    content: bytes

    @staticmethod
    def read(runtime: str, path: Path) -> "Binary":
        content = path.read_bytes()
        try:
            found = runtime_of(content)
        except struct.error:
            found = None
        if found is None:
            raise PackagingError(f"{path} is not an executable for any one of {', '.join(TARGETS)}")
        if found != runtime:
            raise PackagingError(f"{path} is an executable for {found}, not for {runtime}")
        if NAME.encode() not in content:
            raise PackagingError(f"{path} is not a build of {NAME}")
        return Binary(runtime, content)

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
    def is_dynamic_on_linux(self) -> bool:
        return self.is_for_linux and PT_INTERP in segment_types(self.content)

    @property
    def c_library(self) -> CLibrary | None:
        """None if the binary uses the system's."""
        if self.is_for_windows and b"Mingw-w64 runtime failure" in self.content:
            return CLibrary.MINGW
        if not self.is_for_linux or self.is_dynamic_on_linux:
            return None
        return CLibrary.GLIBC if b"GLIBC_TUNABLES" in self.content else CLibrary.MUSL


def runtime_of(content: bytes) -> str | None:
    if content.startswith(b"\x7fELF\x02\x01") and segment_types(content):
        return ELF_MACHINES.get(number_at(content, 0x12, "H"))
    if content.startswith(b"\xcf\xfa\xed\xfe"):
        return MACH_O_MACHINES.get(number_at(content, 4, "I"))
    if content.startswith(b"MZ"):
        pe_header = number_at(content, 0x3C, "I")
        return PE_MACHINES.get(number_at(content, pe_header + 4, "H"))
    return None


def segment_types(elf: bytes) -> list[int]:
    table = number_at(elf, 0x20, "Q")
    entry_size = number_at(elf, 0x36, "H")
    entries = number_at(elf, 0x38, "H")
    return [number_at(elf, table + entry * entry_size, "I") for entry in range(entries)]


def number_at(content: bytes, offset: int, kind: str) -> int:
    """`kind` is a letter of `struct`. The number is little-endian."""
    return int(struct.unpack(f"<{kind}", content[offset : offset + struct.calcsize(kind)])[0])
