//! No slip in a setting or a file makes the gateway less strict without a word.

use std::fs;

use super::{assert_names, check_file, run};
use crate::{
    rig::*,
    upstream::{Feed, Release, Upstream},
};

/// The warnings of a `check-config` that succeeds.
async fn warnings(arguments: &[&str], environment: Pairs<'_>) -> String {
    let output = command(&[&["check-config"], arguments].concat(), environment).output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
    let errors = String::from_utf8(output.stderr).unwrap();
    errors.rsplit_once("store: ").expect("what is in force follows the warnings").0.to_owned()
}

#[tokio::test]
async fn an_empty_variable_or_flag_leaves_the_files_value_in_force() {
    let public = Upstream::start(Feed::of(Feed::samples())).await;
    let private = Upstream::start(Feed::of([Release::new("Corp.Core", "1.0.0")])).await;
    let dir = tempfile::tempdir().unwrap();
    let (settings, policy) = (dir.path().join("settings.toml"), dir.path().join("policy.toml"));
    fs::write(&policy, "allow = ['Corp.*']").unwrap();
    let file = format!(
        "auth.tokens = ['t']\npolicy.file = {policy:?}\nstore.enabled = false\n[upstreams.corp]\nurl = '{}'\npackages = ['Corp.*']",
        private.index_url()
    );
    fs::write(&settings, file).unwrap();
    for blank in ["", " ", ",", "[]"] {
        let names = ["AUTH__TOKENS", "POLICY__FILE", "UPSTREAMS__CORP__PACKAGES", "UPSTREAMS__CORP__URL"]
            .map(|name| format!("NUGET_GATEWAY__{name}"));
        let environment = names.each_ref().map(|name| (name.as_str(), blank));
        let index = public.index_url();
        let arguments = ["--upstream", &index, "--listen", "0", "--mcp-listen", "0", "--policy", blank];
        let mut command = command(&arguments, &environment);
        command.arg("--config").arg(&settings);
        let gateway = Process::spawn(command).await;
        let token = [("authorization", "Bearer t")];
        assert_eq!((gateway.get(NUPKG).await.status, gateway.get_with(NUPKG, &token).await.status), (401, 451));
        gateway.get_with("/v1/corp.core/1.0.0/nupkg", &token).await.ok();
        assert_eq!(public.count("corp"), 0);
    }
}

#[tokio::test]
async fn a_guard_that_ends_up_empty_or_ignored_draws_a_warning() {
    let empty = tempfile::NamedTempFile::new().unwrap();
    let path = empty.path().to_str().unwrap();
    assert_eq!(warnings(&[], &[("NUGET_GATEWAY__CACHE__TTL", ""), ("NUGET_GATEWAY_SERVICE_PORT", "1")]).await, "");
    let environment = [
        ("NUGET_GATEWAY__AUTH__TOKENS", ""),
        ("NUGET_GATEWAY__UPSTREAMS__CORP__URL", "http://127.0.0.1:9/index.json"),
        ("NUGET_GATEWAY__UPSTREAMS__CORP__PACKAGES", ""),
        ("NUGET_GATEWAY_AUTH_TOKEN", "hunter2"),
        ("NUGET_GATEWAY__LOG__LEVEL", "error"),
    ];
    let told = warnings(&["--config", path, "--policy", path], &environment).await;
    let expected = [
        "auth.tokens (NUGET_GATEWAY__AUTH__TOKENS): it is set but empty",
        "upstreams.corp.packages",
        "NUGET_GATEWAY_AUTH_TOKEN: it is ignored",
        "the settings file is empty",
        "it is empty, so every package is allowed",
    ];
    assert_names(&told, &expected);
}

#[tokio::test]
async fn other_likely_slips_draw_a_warning() {
    let corp = ("NUGET_GATEWAY__UPSTREAMS__CORP__URL", "http://127.0.0.1:9/index.json");
    let cases: [(Pairs, &str); 6] = [
        (&[corp, ("NUGET_GATEWAY__UPSTREAMS__CORP__TOKEN", "t")], "credentials but no `packages`"),
        (&[corp, ("NUGET_GATEWAY__UPSTREAMS__CORP__PACKAGES", "A.*,")], "one of its entries is empty"),
        (&[("NUGET_GATEWAY_CONFIG", "")], "no file is read"),
        (&[("NUGET_GATEWAY_CONFIG_FILE", "a")], "it is ignored"),
        (&[("NUGET__GATEWAY__AUTH__TOKENS", "t")], "it is ignored"),
        (&[("NUGET_GATEWAY__SERVER__PUBLIC_URL", "https://h/docs")], "ambiguous"),
    ];
    for (environment, warning) in cases {
        assert_names(&warnings(&[], environment).await, &[warning]);
    }
}

#[tokio::test]
async fn a_backslash_in_double_quotes_is_refused_with_advice() {
    for line in [
        r#"upstream.username = "CORP\builds""#,
        r#"store.dir = "D:\nuget\temp""#,
        r#"store.dir = "\temp""#,
        r#"store.dir = "C:\data""#,
        r#"auth.tokens = ["hunter2\tail"]"#,
    ] {
        let told = check_file(line, &[]).await.unwrap_err();
        assert!(told.contains("use single quotes") && !told.contains("hunter2"), "{line}: {told}");
    }
    let printed = check_file("[upstream]\nusername = 'CORP\\builds'\npassword = 'p'", &[]).await.unwrap();
    assert_names(&printed, &[r#"upstream.username = "CORP\\builds""#]);
}

#[tokio::test]
async fn a_line_that_is_hardly_one_token_draws_a_warning_that_does_not_quote_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "# builds\nplain\nhunter2 # team a\nhunter2,b\n\"hunter2\"\n${TOKEN}").unwrap();
    let told = warnings(&[], &[("NUGET_GATEWAY__AUTH__TOKENS_FILE", file.path().to_str().unwrap())]).await;
    assert_names(
        &told,
        &[
            "line 3: the '#'",
            "line 4: all of it is one token",
            "line 5: the quotes",
            "line 6: it looks like a variable",
        ],
    );
    assert!(!told.contains("line 2") && !told.contains("hunter2"), "{told}");
}

#[tokio::test]
async fn a_file_or_folder_with_no_token_stops_the_start() {
    let dir = tempfile::tempdir().unwrap();
    let (folder, absent) = (dir.path().to_str().unwrap(), dir.path().join("absent"));
    for variable in ["NUGET_GATEWAY__AUTH__TOKENS_FILE", "NUGET_GATEWAY__AUTH__TOKENS_DIR"] {
        for path in [folder, absent.to_str().unwrap()] {
            assert_names(&run(&["check-config"], &[(variable, path)]).await.unwrap_err(), &["auth.tokens_", path]);
        }
    }
}

#[tokio::test]
async fn a_shell_can_name_an_upstream_that_has_a_hyphen() {
    let file = "[upstreams.My-Feed]\nurl = 'http://127.0.0.1:9/index.json'";
    let printed = check_file(file, &[("NUGET_GATEWAY__UPSTREAMS__MY_FEED__TOKEN", "t")]).await.unwrap();
    assert_names(&printed, &[r#"upstreams.my-feed.token = "***""#]);
}

#[tokio::test]
async fn upstreams_whose_names_differ_only_in_case_are_refused() {
    let section = |name| format!("[upstreams.{name}]\nurl = 'http://127.0.0.1:9/{name}'\npackages = ['{name}.*']\n");
    assert_names(&check_file(section("corp") + &section("Corp"), &[]).await.unwrap_err(), &["sets it twice"]);
}

#[tokio::test]
async fn health_passes_without_the_settings_that_are_in_the_servers_file() {
    let dir = tempfile::tempdir().unwrap();
    let [_, cert, key] = tls::write_pem_files(dir.path());
    let rig = Rig::start(&[("server.tls.cert", &cert), ("server.tls.key", &key)]).await;
    let secrets = [("NUGET_GATEWAY__UPSTREAMS__CORP__PASSWORD", "p"), ("NUGET_GATEWAY__SERVER__TLS__KEY", &key)];
    assert_eq!(
        run(&["health", "--listen", rig.base.trim_start_matches("https://")], &secrets).await.unwrap(),
        "ready\n"
    );
}

#[tokio::test]
async fn a_policy_that_would_block_the_sdks_packs_draws_a_warning() {
    let example = fs::read_to_string(project_file("config/policy.toml")).unwrap();
    let for_a_while = "min_age = '1d'\n[[exempt]]\npackages = ['Microsoft.*']\nuntil = 2999-01-01";
    let deny = "[[deny]]\npackages = ['Microsoft.*']\nreason = 'Meant'";
    let file = tempfile::NamedTempFile::new().unwrap();
    for (rules, is_warned) in
        [("min_age = '2d'", true), ("allow = ['A']", true), (for_a_while, true), (deny, false), (&example, false)]
    {
        fs::write(&file, rules).unwrap();
        let told = warnings(&["--policy", file.path().to_str().unwrap()], &[]).await;
        assert_eq!(told.contains("Microsoft.NETCore.App.*"), is_warned, "{rules}");
    }
}
