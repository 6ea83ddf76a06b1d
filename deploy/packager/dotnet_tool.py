"""The gateway as a .NET tool: a pointer package, which names one package for each runtime.

The SDK reads only the manifest, the settings and the binary. The rest is there for feeds.
"""

from pathlib import PurePosixPath
from xml.sax.saxutils import escape

from .archives import Files, readme, zipped
from .binary import Binary
from .licences import own_licence
from .project import NAME, Project

DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n'


def pointer_package(project: Project, runtimes: list[str]) -> Files:
    packages = "\n".join(
        f'    <RuntimeIdentifierPackage RuntimeIdentifier="{runtime}" Id="{NAME}.{runtime}" />'
        for runtime in sorted(runtimes)
    )
    settings = f"""\
<DotNetCliTool Version="2">
  <Commands>
    <Command Name="{NAME}" />
  </Commands>
  <RuntimeIdentifierPackages>
{packages}
  </RuntimeIdentifierPackages>
</DotNetCliTool>
"""
    files = {"tools/any/any/DotnetToolSettings.xml": xml(settings)} | own_licence()
    return package(project, NAME, "DotnetTool", files)


def runtime_package(project: Project, binary: Binary, licences: Files) -> Files:
    settings = f"""\
<DotNetCliTool Version="2">
  <Commands>
    <Command Name="{NAME}" EntryPoint="{binary.file_name}" Runner="executable" />
  </Commands>
</DotNetCliTool>
"""
    folder = f"tools/any/{binary.runtime}"
    files = {f"{folder}/DotnetToolSettings.xml": xml(settings), f"{folder}/{binary.file_name}": binary.content}
    return package(project, f"{NAME}.{binary.runtime}", "DotnetToolRidPackage", files | licences)


def package(project: Project, package_id: str, package_type: str, contents: Files) -> Files:
    """One package, by its file name."""
    nuspec = f"{package_id}.nuspec"
    files = contents | readme()
    files[nuspec] = manifest(project, package_id, package_type)
    files["_rels/.rels"] = relationships(nuspec)
    files["[Content_Types].xml"] = content_types(list(files))
    return {f"{package_id}.{project.version}.nupkg": zipped(files)}


def manifest(project: Project, package_id: str, package_type: str) -> bytes:
    return xml(f"""\
<package xmlns="http://schemas.microsoft.com/packaging/2013/05/nuspec.xsd">
  <metadata>
    <id>{package_id}</id>
    <version>{project.version}</version>
    <authors>The {NAME} contributors</authors>
    <description>{escape(project.description)}</description>
    <license type="expression">MIT</license>
    <licenseUrl>https://licenses.nuget.org/MIT</licenseUrl>
    <readme>README.md</readme>
    <packageTypes>
      <packageType name="{package_type}" />
    </packageTypes>
  </metadata>
</package>
""")


def relationships(nuspec: str) -> bytes:
    """Old servers open a package by the Open Packaging Conventions, and find its manifest here."""
    return xml(f"""\
<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">
  <Relationship Id="manifest" Type="http://schemas.microsoft.com/packaging/2010/07/manifest" Target="/{nuspec}" />
</Relationships>
""")


def content_types(paths: list[str]) -> bytes:
    """Those servers see only the files that have a type here."""
    extensions = {PurePosixPath(path).suffix.lstrip(".") for path in paths}
    without_extension = [path for path in paths if "." not in PurePosixPath(path).name]
    lines = ['<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml" />']
    lines += [f'<Default Extension="{name}" ContentType="application/octet" />' for name in sorted(extensions - {""})]
    lines += [f'<Override PartName="/{path}" ContentType="application/octet" />' for path in sorted(without_extension)]
    types = "".join(f"  {line}\n" for line in lines)
    return xml(f'<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">\n{types}</Types>\n')


def xml(text: str) -> bytes:
    return (DECLARATION + text).encode()
