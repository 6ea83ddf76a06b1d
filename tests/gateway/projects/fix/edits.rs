//! Where a version is found, and what `--apply` does to the files.

use std::os::unix::fs::{PermissionsExt, symlink};

use super::{plans::FAMILY, sdk::*, *};

const PROPS: &str = "Directory.Build.props";
const NET8: &str = "<PropertyGroup><TargetFramework>net8.0</TargetFramework></PropertyGroup>";

fn one_line(body: &str) -> String {
    format!(r#"<Project Sdk="Microsoft.NET.Sdk">{NET8}{body}</Project>"#)
}

fn props(body: &str) -> String {
    format!("<Project>{body}</Project>")
}

/// Restored with a plain reference to `id` 1.0.0, and then given files that say the same in another way.
fn restated<'a>(site: &'a Site, id: &str, files: &[(&str, String)]) -> Solution<'a> {
    let mut checkout = site.app(&[reference(id, "1.0.0")]);
    checkout.files = files.iter().map(|(path, text)| ((*path).to_owned(), text.clone())).collect();
    write_files(checkout.dir.path(), &checkout.files);
    checkout
}

/// In each text, `@` is the version that must change, and every other stays.
#[tokio::test]
async fn only_the_one_place_that_gives_the_version_changes() {
    let site = Site::of(FAMILY).await;
    let group = |items: &str| one_line(&format!("<ItemGroup>{items}</ItemGroup>"));
    let by_property = group(r#"<PackageReference Include="C" Version="$(V)" />"#);
    let above = "$([MSBuild]::GetPathOfFileAbove('Directory.Build.props', '$(MSBuildThisFileDirectory)../'))";
    for files in [
        vec![(
            APP,
            group(
                "<!-- <PackageReference Include='C' Version='1.0.0'/> --><packagereference version = ' @ ' Include='c'/>",
            ),
        )],
        vec![(
            APP,
            group("<PackageReference Include=\"C\">\r\n\t<Version>\r\n@ <!-- 1.0.0 --></Version></PackageReference>"),
        )],
        vec![(
            APP,
            group(
                r#"<PackageReference Include="C" Version="1.0.0" Condition="'$(TargetFramework)' == 'net48'" /><PackageReference Include="C" Version="@" Condition="'$(TargetFramework)' != 'net48'" />"#,
            ),
        )],
        vec![
            (APP, group(r#"<PackageReference Include="C" Version="1.0.0" />"#)),
            ("Directory.Build.targets", props(r#"<ItemGroup><PackageReference Update="C" Version="@" /></ItemGroup>"#)),
        ],
        vec![
            (APP, group(r#"<PackageReference Include="C" Version="@" />"#)),
            (PROPS, props(r#"<ItemGroup><PackageReference Update="C" Version="1.0.0" /></ItemGroup>"#)),
        ],
        vec![
            (APP, by_property.replace("</Project>", "<PropertyGroup><v>@</v></PropertyGroup></Project>")),
            (PROPS, props("<PropertyGroup><V>1.0.0</V></PropertyGroup>")),
        ],
        vec![
(APP, by_property.replace("</Project>", r#"<Import Project="$([MSBuild]::NormalizeDirectory('$(MSBuildProjectDirectory)', '..'))eng/*.props" /></Project>"#)),
("eng/a.props", props("<PropertyGroup><V>1.0.0</V></PropertyGroup>")),
("eng/b.props", props("<PropertyGroup><V>@</V><OtherVersion>$(V)</OtherVersion><Tool>$(NuGetPackageRoot)c/$(V)</Tool></PropertyGroup>")),
],
vec![ (APP, by_property.clone()), ("App/Directory.Build.props", props(&format!(r#"<Import Project="{above}" />"#))),
            (
                PROPS,
                props(
                    r#"<PropertyGroup><Eng>$(MSBuildThisFileDirectory)eng\</Eng></PropertyGroup><Import Project="$(Eng)V.props" />"#,
                ),
            ),
            (
                "eng/V.props",
                props(r#"<PropertyGroup><Base Condition="'$(Base)' == ''">@</Base><V>$(Base)</V></PropertyGroup>"#),
            ),
        ],
        vec![(
            APP,
            one_line(
                r#"<Choose><When Condition="'$(TargetFramework)' == 'net48'"><ItemGroup><PackageReference Include="C" Version="1.0.0" /></ItemGroup></When><Otherwise><ItemGroup><PackageReference Include="C" Version="@" /></ItemGroup></Otherwise></Choose>"#,
            ),
        )],
    ] {
        let at = |version| files.iter().map(|(path, text)| (*path, text.replace('@', version))).collect::<Vec<_>>();
        let checkout = restated(&site, "C", &at("1.0"));
        let ended = checkout.fix(&["--apply"]).await;
        let expected: Files = at("1.1.0").into_iter().map(|(path, text)| (path.to_owned(), text)).collect();
        assert_eq!((ended.code, checkout.now()), (0, expected), "{}{}", ended.out, ended.errors);
    }
}

#[tokio::test]
async fn a_version_that_is_not_plainly_one_place_is_never_changed() {
    let site = Site::of(FAMILY).await;
    let item = |version: &str| format!("<ItemGroup>{}</ItemGroup>", reference("C", version));
    let property = |definitions: &str| format!("<PropertyGroup>{definitions}</PropertyGroup>{}", item("$(V)"));
    let download = r#"<ItemGroup><PackageDownload Include="Tool" Version="[$(V)]" /></ItemGroup>"#;
    let definition =
        "<ItemDefinitionGroup><PackageReference><Version>$(V)</Version></PackageReference></ItemDefinitionGroup>";
    let on_windows = r#"<ItemGroup Condition="'$(OS)' == 'Windows_NT'"><PackageReference Include="Win" Version="$(V)" /></ItemGroup>"#;
    for (body, why) in [
        (item("&#49;.0.0"), "is computed"),
        (property("<Major>1</Major><V>$(Major).0.0</V>"), "is computed"),
        (property(r#"<V>1.0.0</V><V Condition="'$(CI)' == 'true'">1.0.0</V>"#), "no single place"),
        (property("<V>1.0.0</V><Version>$(V)</Version>"), "more than versions depend on"),
        (property("<V>1.0.0</V>") + download, "more than versions depend on"),
        (property("<V>1.0.0</V><PackageId>My.$(V)</PackageId>"), "more than versions depend on"),
        (property("<V>1.0.0</V><ContainerImageTag>$(V)</ContainerImageTag>"), "more than versions depend on"),
        (property("<V>1.0.0</V>") + r#"<ItemGroup><None Include="lib/$(V)/a" /></ItemGroup>"#, "more than versions"),
        (property("<V>1.0.0</V>") + definition, "more than versions depend on"),
        (property("<V>1.0.0</V>") + r#"<Import Project="$(Elsewhere)" />"#, "cannot be followed"),
        (property("<V>1.0.0</V>") + on_windows, "shares its place"),
        (r#"<Import Project="$(Elsewhere)" />"#.to_owned(), "is not written in the project"),
    ] {
        let checkout = restated(&site, "C", &[(APP, one_line(&body))]);
        let plan = checkout.plan(&["--apply"]).await;
        assert!(reason(&plan).contains(why) && checkout.now() == checkout.files, "{body}: {plan:#}");
    }
}

#[tokio::test]
async fn all_that_read_a_property_move_together_to_a_version_that_each_has() {
    let site = Site::of(&format!("{FAMILY}\nB 1.0.0 1.2.0")).await;
    let references = [reference("A", "$(Family)"), reference("B", "$(Family)")];
    let family = msbuild_file("<Project>", &["<Family>1.0.0</Family>"], &[""; 0]);
    let plan = site.checkout([(APP, project("net8.0", &references)), (PROPS, family)]).apply(&[]).await;
    assert_eq!(changes(&plan), ["raise A 1.2.0 in Directory.Build.props"]);
    assert_eq!((&plan["changes"][0]["line"], &plan["changes"][0]["movesWith"][0]), (&3.into(), &"B".into()));
}

/// In each text, what stands between `«` and `»` must be added, and `¶` stands for the pin's comment.
#[tokio::test]
async fn a_new_item_goes_beside_its_kind_and_is_laid_out_as_they_are() {
    let site = Site::of(FAMILY).await;
    let inherited = props(&format!("{NET8}<ItemGroup>{}</ItemGroup>", reference("Stuck", "1.0.0")));
    for (marked, shared) in [
        (one_line("\n\t<ItemGroup>\n\t\t<PackageReference Include='Stuck' Version='1.0.0'/> <!-- why -->«\n\t\t<PackageReference Include='C' Version='1.1.0'/>¶»\n\t</ItemGroup>\n"), ""),
        (one_line("\r\n <ItemGroup>\r\n  <PackageReference Include=\"Stuck\">\r\n   <Version>1.0.0</Version>\r\n  </PackageReference>«\r\n  <PackageReference Include=\"C\">\r\n   <Version>1.1.0</Version>\r\n  </PackageReference>¶»\r\n </ItemGroup>\r\n"), ""),
        (one_line(r#"<ItemGroup><PackageReference Include="Stuck" Version="1.0.0" />«<PackageReference Include="C" Version="1.1.0" />¶»</ItemGroup>"#), ""),
        (one_line("\n  <ItemGroup>«\n    <PackageReference Include=\"C\" Version=\"1.1.0\" />¶»\n    <!-- about Stuck -->\n    <PackageReference Include=\"Stuck\" Version=\"1.0.0\" />\n    <PackageReference Include=\"Z\" Version=\"1.0.0\" Condition=\"'$(Never)' == 'true'\" />\n  </ItemGroup>\n"), ""),
        (one_line("\n\n    <ItemGroup Condition=\"'$(TargetFramework)' == 'net8.0'\">\n        <PackageReference Include=\"Stuck\" Version=\"1.0.0\" />\n    </ItemGroup>«\n\n    <ItemGroup>\n        <PackageReference Include=\"C\" Version=\"1.1.0\" />¶\n    </ItemGroup>»\n\n"), ""),
        ("<Project Sdk=\"Microsoft.NET.Sdk\">«\n  <ItemGroup>\n    <PackageReference Include=\"C\" Version=\"1.1.0\" />¶\n  </ItemGroup>»\n</Project>\n".to_owned(), &inherited),
    ] {
        let (start, rest) = marked.split_once('«').unwrap();
        let before = format!("{start}{}", rest.split_once('»').unwrap().1);
        let shared = if shared.is_empty() { props("") } else { shared.to_owned() };
        let checkout = restated(&site, "Stuck", &[(APP, before), (PROPS, shared)]);
        checkout.apply(&[]).await;
        assert_eq!(checkout.read(APP), marked.replace('¶', " <!-- Pinned to fix c-0 -->").replace(['«', '»'], ""));
    }
    let empty =
        restated(&site, "Stuck", &[(APP, r#"<Project Sdk="Microsoft.NET.Sdk" />"#.to_owned()), (PROPS, inherited)]);
    assert_eq!(changes(&empty.apply(&[]).await), ["pin C 1.1.0 in App/App.csproj"]);
}

#[tokio::test]
async fn no_pin_is_added_where_another_item_would_double_or_override_it() {
    let site = Site::of(FAMILY).await;
    for other in [
        r#"<PackageReference Include="C" Version="1.0.0" Condition="'$(Configuration)' == 'Release'" />"#,
        r#"<PackageReference Update="C" Version="1.0.0" />"#,
    ] {
        let checkout = restated(&site, "Stuck", &[(APP, project("net8.0", &[&reference("Stuck", "1.0.0"), other]))]);
        assert_eq!(changes(&checkout.plan(&[]).await), ["raise Stuck 2.0.0 in App/App.csproj"]);
    }
}

#[tokio::test]
async fn a_file_keeps_its_encoding_its_permissions_and_its_link() {
    let site = Site::of(FAMILY).await;
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{FEFF}{text}").into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.chars().map(|character| character as u8).collect(),
    ];
    for encode in encodings {
        let checkout = site.app(&[reference("A", "1.0.0")]);
        let file = |version| encode(&project("net8.0", &["<!-- café -->", &reference("A", version)]));
        let real = checkout.path("App/real.xml");
        fs::write(&real, file("1.0.0")).unwrap();
        fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
        fs::remove_file(checkout.path(APP)).unwrap();
        symlink(&real, checkout.path(APP)).unwrap();
        assert_eq!(checkout.fix(&["--apply"]).await.code, 0);
        assert_eq!(
            (fs::read(&real).unwrap(), real.metadata().unwrap().permissions().mode() & 0o777),
            (file("1.1.0"), 0o640)
        );
        assert!(checkout.path(APP).is_symlink() && checkout.path("App").read_dir().unwrap().count() == 3);
    }
}

#[tokio::test]
async fn if_one_file_cannot_be_written_or_changes_meanwhile_none_is_written() {
    let site = Site::of(FAMILY).await;
    let each = project("net8.0", &[reference("A", "1.0.0")]);
    let checkout = site.checkout([(APP, each.clone()), (LIB, each.clone())]);
    let gate = site.rig.upstream.stall("/advisories/");
    let someone_types = async {
        site.rig.upstream.reached("/advisories/", 1).await;
        fs::write(checkout.path(LIB), format!("{each}<!-- new -->")).unwrap();
        gate.open();
    };
    let (ended, ()) = tokio::join!(checkout.fix(&["--apply"]), someone_types);
    assert!(ended.code == 2 && ended.errors.contains("Lib.csproj: it was changed while"), "{}", ended.errors);
    assert!(checkout.read(APP) == each && checkout.read(LIB).ends_with("<!-- new -->"));

    fs::set_permissions(checkout.path(LIB), fs::Permissions::from_mode(0o444)).unwrap();
    let ended = checkout.fix(&["--apply"]).await;
    assert!(ended.code == 2 && ended.errors.contains("read-only") && !ended.out.contains("Made"), "{}", ended.errors);
    assert!(checkout.read(APP) == each && files_under(checkout.dir.path()).len() == 4);
}

#[tokio::test]
async fn nothing_outside_the_repository_is_written() {
    let site = Site::of(FAMILY).await;
    let versions = central(false, &[central_version("C", "1.0.0")]);
    let checkout =
        site.checkout([(CENTRAL, versions), ("repo/App/App.csproj", project("net8.0", &[reference("C", "")]))]);
    let is_refused = async |folder: &str, path| {
        let ended = checkout.fix_in(&checkout.path(folder), &["--apply", path]).await;
        assert!(ended.code == 1 && ended.out.contains("outside the repository"), "{}{}", ended.out, ended.errors);
        assert_eq!(checkout.now(), checkout.files);
    };
    is_refused("repo", ".").await;
    fs::create_dir(checkout.path("repo/.git")).unwrap();
    is_refused("", "repo").await;
    symlink(checkout.path(CENTRAL), checkout.path("repo").join(CENTRAL)).unwrap();
    is_refused("repo", ".").await;

    fs::rename(checkout.path("repo/.git"), checkout.path(".git")).unwrap();
    assert_eq!(checkout.fix_in(&checkout.path("repo/App"), &["--apply"]).await.code, 0);
}

#[tokio::test]
async fn files_that_no_longer_say_what_the_assets_say_ask_for_a_restore() {
    let site = Site::of(FAMILY).await;
    let a = reference("A", "");
    let stuck = reference("Stuck", "");
    for (file, old, new) in [
        (CENTRAL, r#""Stuck" Version="1.0.0""#, r#""Stuck" Version="1.1.0""#.to_owned()),
        (CENTRAL, "</ItemGroup>", central_version("C", "1.0.0") + "</ItemGroup>"),
        (CENTRAL, ">true<", ">false<".to_owned()),
        (APP, &a, reference("A", "1.0.0")),
        (CENTRAL, ">false<", ">true<".to_owned()),
        (APP, &a, format!("{a}{stuck}")),
        (APP, &a, String::new()),
        (APP, &a, with(a.clone(), r#"PrivateAssets="all""#)),
        (APP, &a, a.clone() + &project_reference("Lib")),
        (APP, "net8.0", "net10.0".to_owned()),
    ] {
        let each = project("net8.0", &[&a]);
        let versions = central(false, &[central_version("A", "1.0.0"), central_version("Stuck", "1.0.0")]);
        let checkout = site.checkout([(CENTRAL, versions), (APP, each.clone()), (LIB, each)]);
        fs::write(checkout.path(file), checkout.read(file).replace(old, &new)).unwrap();
        let edited = checkout.now();
        let ended = checkout.fix(&["--apply"]).await;
        assert!(
            ended.code == 2 && ended.errors.contains("since the restore; restore it again"),
            "{new}: {}",
            ended.errors
        );
        assert_eq!(checkout.now(), edited);
    }
}

#[tokio::test]
async fn a_project_file_that_cannot_be_read_is_named_and_nothing_is_written() {
    let site = Site::of(FAMILY).await;
    for broken in [String::new(), "<Project><ItemGroup>".to_owned(), "<a>".repeat(100_000)] {
        let each = project("net8.0", &[reference("A", "1.0.0")]);
        let checkout = site.checkout([(APP, each.clone()), (LIB, each.clone())]);
        fs::write(checkout.path(LIB), broken).unwrap();
        let ended = checkout.fix(&["--apply"]).await;
        assert!(
            ended.code == 2 && ended.errors.contains("Lib/Lib.csproj") && checkout.read(APP) == each,
            "{}",
            ended.errors
        );
    }
}

#[tokio::test]
async fn a_version_behind_a_condition_and_a_move_to_central_versions_also_ask_for_a_restore() {
    let site = Site::of(FAMILY).await;
    let by_default = r#"<PropertyGroup><V Condition="'$(V)' == ''">1.1.0</V></PropertyGroup>"#;
    let versions = central(false, &[central_version("Stuck", "1.0.0")]);
    for files in [
        [(APP, project("net8.0", &[reference("Stuck", "$(V)")])), (PROPS, props(by_default))],
        [(APP, project("net8.0", &[reference("Stuck", "")])), (CENTRAL, versions)],
    ] {
        let checkout = restated(&site, "Stuck", &files);
        let ended = checkout.fix(&["--apply"]).await;
        assert!(ended.code == 2 && ended.errors.contains("restore it again"), "{}{}", ended.out, ended.errors);
        assert_eq!(checkout.now(), checkout.files);
    }
}

#[tokio::test]
async fn a_pin_reaches_no_further_than_its_parent() {
    let site = Site::of(FAMILY).await;
    let more_on_windows = r#"<PropertyGroup><TargetFrameworks>net8.0</TargetFrameworks><TargetFrameworks Condition="'$(OS)' == 'Windows_NT'">net8.0;net45</TargetFrameworks></PropertyGroup>"#;
    let file =
        project("net8.0", &[reference("Stuck", "1.0.0")]).replace("<TargetFramework>net8.0</TargetFramework>", "");
    let checkout = restated(&site, "Stuck", &[(APP, file), (PROPS, props(more_on_windows))]);
    checkout.edit_assets(APP, |assets| {
        assets["project"]["frameworks"]["net8.0"]["dependencies"]["Stuck"]["include"] = "Compile, Build".into();
    });
    checkout.apply(&[]).await;
    let pin = r#""C" Version="1.1.0" IncludeAssets="compile; build" Condition="'$(TargetFramework)' == 'net8.0'" />"#;
    assert!(checkout.read(APP).contains(pin), "{}", checkout.read(APP));
}

#[tokio::test]
async fn a_project_that_was_not_asked_about_gets_no_second_central_version_and_must_be_readable() {
    let site = Site::of(FAMILY).await;
    let versions = central(true, &[central_version("Stuck", "[1.0.0]")]);
    let checkout = site.checkout([(CENTRAL, versions), (APP, project("net8.0", &[reference("Stuck", "")]))]);
    write(&checkout.path(LIB), project("net8.0", &[central_version("C", "2.0.0")]));
    assert!(reason(&checkout.plan(&["App"]).await).contains("no safe place for a pin"));

    write(&checkout.path(LIB), "<<<<<<< HEAD");
    let ended = checkout.fix(&["App", "--apply"]).await;
    assert!(
        ended.code == 2 && ended.errors.contains("Lib.csproj") && checkout.now() == checkout.files,
        "{}",
        ended.errors
    );
}
