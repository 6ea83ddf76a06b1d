"""The licences of all that is linked into a binary, taken from the sources that it was built from."""

import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from .binary import TARGETS, Binary, CLibrary
from .project import NAME, ROOT, PackagingError, metadata, output_of

LICENCE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
SOURCE_CODE = {".rs", ".c", ".h", ".py", ".sh", ".toml"}
RULE = "=" * 100

# Where Debian and Ubuntu keep them.
C_LIBRARY_FILES = {
    CLibrary.GLIBC: ["/usr/share/doc/libc6/copyright", "/usr/share/common-licenses/LGPL-2.1"],
    CLibrary.MUSL: ["/usr/share/doc/musl/copyright"],
    CLibrary.MINGW: ["/usr/share/doc/mingw-w64-common/copyright"],
}
GLIBC_PREFACE = f"""\
This binary has the GNU C Library linked into it, under the LGPL 2.1. The library's source is at
https://sourceware.org/glibc/. To use another version of it, build {NAME} from its own source, with
deploy/package, on a system that has that version.

"""
TOOLCHAIN_NOTICES = """\
The toolchain may link in these as well, which the other files here do not list.

- addr2line, adler2, miniz_oxide and object, with which Rust's standard library prints backtraces. They are used under
  the Apache License 2.0, whose text is in crates.txt.
- memchr, for the same purpose, which is used under the Unlicense.
- Parts of libgcc, under the GPL 3 with the GCC Runtime Library Exception 3.1, which sets no terms for this binary.
"""


@dataclass(frozen=True)
class Crate:
    name: str
    version: str
    licence: str
    authors: list[str]
    repository: str
    folder: Path

    def __str__(self) -> str:
        return f"{self.name} {self.version}"


def own_licence() -> dict[str, bytes]:
    return {"LICENSE.txt": read_text(ROOT / "LICENSE").encode()}


def licences_of(binary: Binary) -> dict[str, bytes]:
    """Files, by their paths in a package."""
    target = TARGETS[binary.runtime]
    crates = crates_for(target)
    texts = {
        "crates.txt": crate_notices(linked_into(target, crates)),
        "rust-standard-library.html": standard_library_notices(),
        "toolchain.txt": TOOLCHAIN_NOTICES,
        "swagger-ui.txt": swagger_ui_notices(crates),
    }
    if binary.c_library:
        texts[f"{binary.c_library.value}.txt"] = c_library_notices(binary.c_library)
    return own_licence() | {f"third-party/{name}": text.encode() for name, text in texts.items()}


def crates_for(target: str) -> list[Crate]:
    """Also those that only tests and builds use."""
    return [
        Crate(
            name=package["name"],
            version=package["version"],
            licence=package["license"] or "see its licence file",
            authors=package["authors"],
            repository=package["repository"] or "",
            folder=Path(package["manifest_path"]).parent,
        )
        for package in metadata("--filter-platform", target)["packages"]
        if package["name"] != NAME
    ]


def linked_into(target: str, crates: list[Crate]) -> list[Crate]:
    options = ["--locked", "--edges=normal,no-proc-macro", "--prefix=none", "--format={p}", "--target", target]
    linked = {tuple(line.split()[:2]) for line in output_of("cargo", "tree", *options).splitlines()}
    return sorted((crate for crate in crates if (crate.name, f"v{crate.version}") in linked), key=str)


def crate_notices(crates: list[Crate]) -> str:
    """A list of the crates, and then each text once, under the names of all that have it."""
    lines = [f"The Rust crates in {NAME}, with their licences and where their source is kept.", ""]
    holders: dict[str, list[str]] = defaultdict(list)
    for crate in crates:
        lines.append(f"{crate} ({crate.licence}) {crate.repository}".rstrip())
        for text in licence_texts(crate):
            holders[text].append(str(crate))
    for text, names in holders.items():
        lines += ["", RULE, *dict.fromkeys(names), RULE, "", text]
    return "\n".join(lines) + "\n"


def licence_texts(crate: Crate) -> list[str]:
    """Subfolders count, since a crate may bundle the code of others."""
    named = (path for path in crate.folder.rglob("*") if LICENCE_FILE.match(path.name))
    files = sorted(path for path in named if path.is_file() and path.suffix not in SOURCE_CODE)
    if files:
        return [read_text(path).strip() for path in files]
    # This licence is the same for every holder, and other crates bring its text.
    if "Apache-2.0" in crate.licence.split(" OR "):
        authors = ", ".join(crate.authors) or "its authors"
        return [
            f"By {authors}. It has no licence file, and is used under the Apache License 2.0, which is in this file."
        ]
    raise PackagingError(f"the crate {crate} has no licence file, so its terms ({crate.licence}) cannot be passed on")


def standard_library_notices() -> str:
    toolchain = Path(output_of("rustc", "--print", "sysroot").strip())
    return required_text(toolchain / "share/doc/rust/COPYRIGHT-library.html", "Rust's standard library")


def swagger_ui_notices(crates: list[Crate]) -> str:
    """Swagger UI is embedded from a zip file, which a crate brings for the build."""
    bundles = [path for crate in crates if "swagger-ui" in crate.name for path in crate.folder.glob("res/*.zip")]
    if len(bundles) != 1:
        raise PackagingError(f"expected one zip file of Swagger UI among the crates, and found {len(bundles)}")
    with zipfile.ZipFile(bundles[0]) as bundle:
        top = bundle.namelist()[0].split("/")[0]
        return "\n".join(bundle.read(f"{top}/{name}").decode() for name in ["NOTICE", "LICENSE"])


def c_library_notices(library: CLibrary) -> str:
    preface = GLIBC_PREFACE if library is CLibrary.GLIBC else ""
    return preface + "\n".join(required_text(Path(path), library.value) for path in C_LIBRARY_FILES[library])


def required_text(path: Path, holder: str) -> str:
    if not path.is_file():
        raise PackagingError(f"{holder} is in the binary, and its licence is not at {path}; see docs/how-to/install.md")
    return read_text(path)


def read_text(path: Path) -> str:
    """With Unix line ends, whichever the file has."""
    return path.read_text(encoding="utf-8", errors="replace")
