"""Archives whose bytes depend only on their files: not on the time, the user, the umask or the order."""

import calendar
import gzip
import io
import stat
import tarfile
import zipfile

from .binary import Binary
from .project import HERE, NAME, ROOT

Files = dict[str, bytes]

FILE_TIME = (2000, 1, 1, 0, 0, 0)
UNIX = 3
COMPRESSION_LEVEL = 6


def archive_of(binary: Binary, version: str, licences: Files) -> Files:
    """One archive, by its name. It unpacks into one folder."""
    examples = {f"config/{path.name}": path.read_text("utf-8").encode() for path in ROOT.glob("config/*.toml")}
    files = {binary.file_name: binary.content} | readme() | examples | licences
    folder = f"{NAME}-{version}-{binary.runtime}"
    files = {f"{folder}/{path}": content for path, content in files.items()}
    if binary.is_for_windows:
        return {f"{folder}.zip": zipped(files)}
    return {f"{folder}.tar.gz": tarred(files)}


def readme() -> Files:
    return {"README.md": (HERE / "package-readme.md").read_text("utf-8").encode()}


def zipped(files: Files) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, content in sorted(files.items()):
            entry = zipfile.ZipInfo(path, FILE_TIME)
            entry.create_system = UNIX
            entry.external_attr = (stat.S_IFREG | mode_of(path)) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, COMPRESSION_LEVEL)
    return buffer.getvalue()


def tarred(files: Files) -> bytes:
    buffer = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=COMPRESSION_LEVEL, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w", format=tarfile.GNU_FORMAT) as archive,
    ):
        for path, content in sorted(files.items()):
            entry = tarfile.TarInfo(path)
            entry.size = len(content)
            entry.mode = mode_of(path)
            entry.mtime = calendar.timegm(FILE_TIME)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def mode_of(path: str) -> int:
    is_the_binary = path.rpartition("/")[2] in (NAME, f"{NAME}.exe")
    return 0o755 if is_the_binary else 0o644
