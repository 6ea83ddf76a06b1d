"""What `deploy/package` writes, unpacked outside the checkout and used with no Rust on the path.

The tests wrap quick builds. Set PACKAGES to the folder of a real run to test that instead.
"""

import os
import shutil
import struct
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from small_feed import ADVISORY, nupkg, small_feed
from support import BINARY, HERE, ROOT, TARGET, fetch, gateway_before, run, running

VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
EXECUTABLES = {"linux-x64": "nuget-gateway", "win-x64": "nuget-gateway.exe"}
NO_RUST = {"PATH": "/nonexistent"}


def package(*arguments: str | Path, umask: int = 0o022, **environment: str) -> subprocess.CompletedProcess[str]:
    """With the caller's whole environment, which may say where crates come from."""
    command = [ROOT / "deploy/package", *arguments]
    return subprocess.run(
        command, env=os.environ | environment, umask=umask, capture_output=True, text=True, check=False
    )


def build_static(copy: Path) -> None:
    """Only the last crate is built anew, and the usual build is then put back in its place."""
    flags = ["-Ctarget-feature=+crt-static", f"-Clink-arg={ROOT}/deploy/packager/static_glibc.c"]
    try:
        subprocess.run(["cargo", "rustc", "--locked", "--bin", "nuget-gateway", "--", *flags], cwd=ROOT, check=True)
        run("strip", "-o", copy, BINARY)
    finally:
        subprocess.run(["cargo", "build", "--locked"], cwd=ROOT, check=True)


@pytest.fixture(scope="module")
def packages(tmp_path_factory: pytest.TempPathFactory) -> Path:
    if "PACKAGES" in os.environ:
        return Path(os.environ["PACKAGES"]).resolve(strict=True)
    folder = tmp_path_factory.mktemp("quick")
    build_static(folder / "linux")
    subprocess.run([HERE / "build-windows"], check=True)
    windows = TARGET / "windows/x86_64-pc-windows-gnu/debug/nuget-gateway.exe"
    run("x86_64-w64-mingw32-strip", "-o", folder / "windows", windows)
    done = package(folder / "dist", f"linux-x64={folder}/linux", f"win-x64={folder}/windows")
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    return folder / "dist"


@pytest.fixture(scope="module")
def unpacked(packages: Path, tmp_path_factory: pytest.TempPathFactory) -> dict[str, Path]:
    """Each runtime's binary, in its unpacked archive."""
    folder = tmp_path_factory.mktemp("unpacked")
    run("tar", "xzf", packages / f"nuget-gateway-{VERSION}-linux-x64.tar.gz", cwd=folder)
    shutil.unpack_archive(packages / f"nuget-gateway-{VERSION}-win-x64.zip", folder)
    return {runtime: folder / f"nuget-gateway-{VERSION}-{runtime}" / name for runtime, name in EXECUTABLES.items()}


def test_the_linux_archive_serves_a_restore_and_runs_audit_and_fix(unpacked: dict[str, Path], tmp_path: Path) -> None:
    binary = unpacked["linux-x64"]
    project = tmp_path / "app/app.csproj"
    project.parent.mkdir()
    project.write_text(
        '<Project Sdk="Microsoft.NET.Sdk">\n'
        "  <PropertyGroup><TargetFramework>net5.0</TargetFramework></PropertyGroup>\n"
        '  <ItemGroup><PackageReference Include="Contoso.Json" Version="1.0.0" /></ItemGroup>\n'
        "</Project>\n"
    )
    with small_feed() as feed, gateway_before(feed, tmp_path / "store", NO_RUST, binary) as gateway:

        def restore() -> None:
            [reference] = ElementTree.parse(project).iter("PackageReference")
            run(HERE / "restore", gateway.source, project.parent, f"Contoso.Json={reference.get('Version')}")

        def command(*arguments: str) -> subprocess.CompletedProcess[str]:
            line: list[str | Path] = [binary, *arguments, "--gateway", gateway.url]
            return subprocess.run(line, cwd=project.parent, env=NO_RUST, capture_output=True, text=True, check=False)

        restore()
        assert (project.parent / "packages/contoso.json/1.0.0/contoso.json.1.0.0.nupkg").read_bytes() == nupkg("1.0.0")
        audit = command("audit")
        assert audit.returncode == 1 and ADVISORY in audit.stdout, audit

        fix = command("fix", "--apply")
        assert fix.returncode == 0 and 'Version="1.0.1"' in project.read_text(), fix
        restore()
        audit = command("audit", "--strict")
        assert audit.returncode == 0, audit


def test_the_windows_archive_serves_a_package_under_wine(unpacked: dict[str, Path], tmp_path: Path) -> None:
    wine = {"WINEPREFIX": str(TARGET / "windows/wine"), "WINEDEBUG": "-all"}
    options = ["--data-dir", "store", "--listen", "0", "--mcp-listen", "0"]
    with (
        small_feed() as feed,
        running("wine", unpacked["win-x64"], "--upstream", feed, *options, cwd=tmp_path, **wine) as gateway,
    ):
        assert gateway.stdout
        start_page = [gateway.stdout.readline() for _ in range(2)][1].split()[-1]
        assert fetch(f"{start_page}v1/contoso.json/1.0.1/nupkg") == nupkg("1.0.1")


@pytest.mark.parametrize("host", ["hosts.test", "dns.test"])
@pytest.mark.parametrize("has_modules", [False, True])
def test_the_linux_binary_looks_names_up_and_speaks_tls_in_an_empty_root(
    unpacked: dict[str, Path], tmp_path: Path, host: str, has_modules: bool
) -> None:
    shutil.copy(unpacked["linux-x64"], tmp_path)
    certificate = tmp_path / "tls.crt"
    key = tmp_path / "tls.key"
    names = f"subjectAltName=DNS:{host},IP:127.0.0.1"
    facts = ["-subj", "/CN=test", "-addext", names, "-addext", "basicConstraints=CA:FALSE"]
    run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-out", certificate, "-keyout", key, *facts)
    (tmp_path / "etc/ssl/certs").mkdir(parents=True)
    shutil.copy(certificate, tmp_path / "etc/ssl/certs/ca-certificates.crt")
    (tmp_path / "etc/hosts").write_text("127.0.0.1 hosts.test\n")
    (tmp_path / "etc/resolv.conf").write_text("nameserver 127.0.0.1\n")
    if has_modules:
        (tmp_path / "etc/nsswitch.conf").write_text("passwd: files foreign\nhosts: foreign files dns\n")
        (tmp_path / "lib").mkdir()
        # It stands for a module of another distribution, which ends the process that loads it.
        module = "__attribute__((constructor)) static void crash(void) { __builtin_trap(); }"
        run("cc", "-shared", "-nostdlib", "-o", tmp_path / "lib/libnss_foreign.so.2", "-xc", "-", stdin=module)

    isolated = ["unshare", "--map-root-user", "--net", sys.executable, "empty_root.py"]
    assert bytes.fromhex(run(*isolated, tmp_path, host, certificate, key)) == nupkg("1.0.0")


def test_the_sums_cover_every_file(packages: Path) -> None:
    checked = {line.removesuffix(": OK") for line in run("sha256sum", "-c", "SHA256SUMS", cwd=packages).splitlines()}
    assert checked == {path.name for path in packages.iterdir()} - {"SHA256SUMS"}
    assert len(checked) == 5


def settings_of(archive: zipfile.ZipFile, runtime: str, package_type: str) -> ElementTree.Element:
    """Checks what all three packages have in common."""
    [manifest] = [name for name in archive.namelist() if name.endswith(".nuspec")]
    metadata = {item.tag.split("}")[1]: item for item in ElementTree.fromstring(archive.read(manifest))[0]}
    assert manifest == f"{metadata['id'].text}.nuspec"
    assert Path(str(archive.filename)).name == f"{metadata['id'].text}.{metadata['version'].text}.nupkg"
    assert [item.get("name") for item in metadata["packageTypes"]] == [package_type]
    assert metadata["licenseUrl"].text == f"https://licenses.nuget.org/{metadata['license'].text}"
    assert metadata["readme"].text in archive.namelist()

    assert ElementTree.fromstring(archive.read("_rels/.rels"))[0].get("Target") == f"/{manifest}"
    types = ElementTree.fromstring(archive.read("[Content_Types].xml"))
    typed = {item.get("Extension") or item.get("PartName") for item in types}
    assert all(name.rpartition(".")[2] in typed or f"/{name}" in typed for name in archive.namelist())

    settings = ElementTree.fromstring(archive.read(f"tools/any/{runtime}/DotnetToolSettings.xml"))
    assert (settings.tag, settings.get("Version")) == ("DotNetCliTool", "2")
    return settings


def test_the_tool_points_at_a_package_for_each_runtime(packages: Path, unpacked: dict[str, Path]) -> None:
    with zipfile.ZipFile(packages / f"nuget-gateway.{VERSION}.nupkg") as pointer:
        settings = settings_of(pointer, "any", "DotnetTool")
    assert [command.attrib for command in settings.findall("Commands/Command")] == [{"Name": "nuget-gateway"}]
    listed = settings.findall("RuntimeIdentifierPackages/RuntimeIdentifierPackage")
    assert [item.attrib for item in listed] == [
        {"RuntimeIdentifier": runtime, "Id": f"nuget-gateway.{runtime}"} for runtime in EXECUTABLES
    ]

    for runtime, name in EXECUTABLES.items():
        with zipfile.ZipFile(packages / f"nuget-gateway.{runtime}.{VERSION}.nupkg") as archive:
            [command] = settings_of(archive, runtime, "DotnetToolRidPackage").findall("Commands/Command")
            assert command.attrib == {"Name": "nuget-gateway", "EntryPoint": name, "Runner": "executable"}
            is_the_archives_binary = archive.read(f"tools/any/{runtime}/{name}") == unpacked[runtime].read_bytes()
            assert is_the_archives_binary


def test_nuget_adds_the_packages_to_a_feed(packages: Path, tmp_path: Path) -> None:
    """nuget.exe 5.8 is too old to install a tool, but it reads each package in order to file it."""
    for path in packages.glob("*.nupkg"):
        run(HERE / "nuget", tmp_path / "feed", tmp_path, "add", path, "-Source", tmp_path / "feed", "-Expand")
    assert (tmp_path / f"feed/nuget-gateway/{VERSION}/tools/any/any/DotnetToolSettings.xml").exists()
    for runtime, name in EXECUTABLES.items():
        assert (tmp_path / f"feed/nuget-gateway.{runtime}/{VERSION}/tools/any/{runtime}/{name}").exists()


@pytest.mark.parametrize(
    ("runtime", "c_library", "crate", "other_crate"),
    [("linux-x64", "glibc", "rustix", "windows-sys"), ("win-x64", "mingw-w64", "windows-sys", "procfs")],
)
def test_the_licences_are_those_of_what_is_in_the_binary(
    packages: Path, unpacked: dict[str, Path], runtime: str, c_library: str, crate: str, other_crate: str
) -> None:
    folder = unpacked[runtime].parent
    names = {path.name for path in (folder / "third-party").iterdir()}
    assert names == {"crates.txt", "rust-standard-library.html", "swagger-ui.txt", "toolchain.txt", f"{c_library}.txt"}
    assert (folder / "LICENSE.txt").read_text() == (ROOT / "LICENSE").read_text()
    with zipfile.ZipFile(packages / f"nuget-gateway.{runtime}.{VERSION}.nupkg") as archive:
        for path in ["LICENSE.txt", *(f"third-party/{name}" for name in names)]:
            assert archive.read(path) == (folder / path).read_bytes()

    _, listing, texts = (folder / "third-party/crates.txt").read_text().split("\n\n", 2)
    crates = {line.split(" (")[0] for line in listing.splitlines()}
    assert crates <= set(texts.splitlines())
    listed = {name.split()[0] for name in crates}
    assert {"actix-web", "ring", crate} <= listed and not {"jsonschema", "syn", other_crate} & listed
    assert "Fiat" in texts or "fiat" in texts, "the licence of code that ring bundles"


def test_the_same_binaries_give_the_same_bytes(packages: Path, unpacked: dict[str, Path], tmp_path: Path) -> None:
    binaries = [f"{runtime}={path}" for runtime, path in reversed(unpacked.items())]
    done = package(tmp_path, *binaries, umask=0o077, TZ="Pacific/Auckland", LC_ALL="C")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "SHA256SUMS").read_text() == (packages / "SHA256SUMS").read_text()


def stand_in_for_a_mac(path: Path) -> Path:
    """A Mach-O header, and one segment that holds the gateway's name."""
    header = struct.pack("<2I 8x 2I 8x", 0xFEEDFACF, 0x0100000C, 1, 72)
    segment = struct.pack("<2I 32x 2Q 16x", 0x19, 72, 104, 1000)
    path.write_bytes(header + segment + b"nuget-gateway".ljust(1000))
    return path


def test_a_binary_from_elsewhere_is_wrapped_under_a_version_of_the_teams_own(tmp_path: Path) -> None:
    done = package(tmp_path / "dist", "--version", "1.2.3.4", f"osx-arm64={stand_in_for_a_mac(tmp_path / 'mac')}")
    assert [Path(line).name for line in done.stdout.splitlines()] == [
        "nuget-gateway-1.2.3.4-osx-arm64.tar.gz",
        "nuget-gateway.osx-arm64.1.2.3.4.nupkg",
        "nuget-gateway.1.2.3.4.nupkg",
        "SHA256SUMS",
    ], done.stderr
    with zipfile.ZipFile(tmp_path / "dist/nuget-gateway.osx-arm64.1.2.3.4.nupkg") as archive:
        settings_of(archive, "osx-arm64", "DotnetToolRidPackage")
        assert b"\nsecurity-framework " in archive.read("third-party/crates.txt")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["win-x64={mac}"], "is an executable for osx-arm64, not for win-x64"),
        (["linux-x64=/bin/sh"], "is not a build of nuget-gateway"),
        (["linux-x64={short}"], "is not an executable"),
        (["linux-x64={mac}.absent"], "No such file"),
        (["osx-arm64"], "name the binary to wrap"),
        (["linux-x64="], "name the binary to wrap"),
        (["linux={mac}"], "is not one of linux-x64"),
        (["osx-arm64={mac}", "osx-arm64={mac}"], "osx-arm64 is named twice"),
        (["osx-arm64={mac}", "--version", "1.0</version>"], "is not a version"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path: Path, arguments: list[str], cause: str) -> None:
    (tmp_path / "short").write_bytes(b"\x7fELF\x02\x01")
    paths = {"mac": stand_in_for_a_mac(tmp_path / "mac"), "short": tmp_path / "short"}
    done = package(tmp_path / "dist", *(argument.format(**paths) for argument in arguments))
    assert done.returncode != 0 and cause in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "dist").exists()


def test_a_binary_that_is_cut_off_is_refused(unpacked: dict[str, Path], tmp_path: Path) -> None:
    for runtime, whole in (unpacked | {"osx-arm64": stand_in_for_a_mac(tmp_path / "mac")}).items():
        content = whole.read_bytes()
        (tmp_path / "cut").write_bytes(content[: len(content) // 2])
        done = package(tmp_path / "dist", f"{runtime}={tmp_path}/cut")
        assert done.returncode != 0 and "is cut off" in done.stderr
        assert not (tmp_path / "dist").exists()


def test_a_runtime_is_not_taken_for_the_folder(tmp_path: Path) -> None:
    # With no Cargo, no build can begin even if the check fails.
    command: list[str | Path] = [sys.executable, ROOT / "deploy/package", "osx-arm64=mac"]
    done = subprocess.run(command, cwd=tmp_path, env=NO_RUST, capture_output=True, text=True, check=False)
    assert done.returncode != 0 and "the folder comes first" in done.stderr
