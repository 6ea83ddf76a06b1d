"""What the headers of ELF, Mach-O and PE files say. All are 64-bit and little-endian here."""

import struct
from dataclasses import dataclass

ELF_MACHINES = {0x3E: "linux-x64", 0xB7: "linux-arm64"}
MACH_O_MACHINES = {0x01000007: "osx-x64", 0x0100000C: "osx-arm64"}
PE_MACHINES = {0x8664: "win-x64", 0xAA64: "win-arm64"}
PT_INTERP = 3
LC_SEGMENT_64 = 0x19


@dataclass(frozen=True)
class Headers:
    runtime: str | None
    # Where the last part that they describe ends.
    least_size: int
    names_a_loader: bool = False


def headers_of(content: bytes) -> Headers | None:
    """None for another format, or if the file ends within its headers."""
    try:
        if content.startswith(b"\x7fELF\x02\x01"):
            return elf_headers(content)
        if content.startswith(b"\xcf\xfa\xed\xfe"):
            return mach_o_headers(content)
        if content.startswith(b"MZ"):
            return pe_headers(content)
    except (struct.error, OverflowError):
        pass
    return None


def elf_headers(content: bytes) -> Headers:
    machine, segment_table, section_table = fields(content, 0x12, "H 12x Q Q")
    segment_size, segments, section_size, sections = fields(content, 0x36, "4H")
    ends = [section_table + sections * section_size]
    kinds = []
    for segment in range(segments):
        kind, start, size = fields(content, segment_table + segment * segment_size, "I 4x Q 16x Q")
        kinds.append(kind)
        ends.append(start + size)
    return Headers(ELF_MACHINES.get(machine), max(ends), names_a_loader=PT_INTERP in kinds)


def mach_o_headers(content: bytes) -> Headers:
    machine, commands_size = fields(content, 4, "I 12x I")
    position = 32
    commands_end = position + commands_size
    ends = [commands_end]
    while position < commands_end:
        kind, command_size = fields(content, position, "2I")
        if kind == LC_SEGMENT_64:
            start, size = fields(content, position + 40, "2Q")
            ends.append(start + size)
        position += max(command_size, 8)
    return Headers(MACH_O_MACHINES.get(machine), max(ends))


def pe_headers(content: bytes) -> Headers:
    [header] = fields(content, 0x3C, "I")
    machine, sections, optional_header_size = fields(content, header + 4, "2H 12x H")
    section_table = header + 24 + optional_header_size
    ends = [section_table]
    for section in range(sections):
        size, start = fields(content, section_table + section * 40 + 16, "2I")
        ends.append(start + size)
    return Headers(PE_MACHINES.get(machine), max(ends))


def fields(content: bytes, offset: int, layout: str) -> tuple[int, ...]:
    return struct.unpack_from(f"<{layout}", content, offset)
