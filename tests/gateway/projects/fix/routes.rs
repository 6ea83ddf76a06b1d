//! The command, the route and the tool, and what each does when upstream fails.

use serde_json::json;

use super::{plans::FAMILY, sdk::*, *};
use crate::{api::mcp, upstream::Reply};

const ROUTE: &str = "/v1/-/fix";

fn request(id: &str) -> Value {
    json!({ "framework": "net8.0", "packages": [{ "id": id, "range": "1.0.0" }] })
}

#[tokio::test]
async fn the_route_and_the_tool_give_the_commands_plan_without_its_files() {
    let site = Site::of(FAMILY).await;
    let checkout = site.app(&[reference("A", "1.0.0")]);
    let mut expected = checkout.plan(&[]).await;
    let cleared =
        json!({ "id": "C", "version": "1.0.0", "advisories": ["https://advisories.example/c-0"], "severity": "high" });
    let change = json!({
        "kind": "raise", "id": "A", "from": "1.0.0", "to": "1.1.0", "major": false, "file": APP, "line": 6,
        "clears": [cleared], "movesWith": [], "private": false, "frameworks": [],
    });
    assert_eq!(expected["changes"], json!([change]));
    expected.as_object_mut().unwrap().remove("applied");
    expected["changes"][0]["file"] = Value::Null;
    expected["changes"][0]["line"] = Value::Null;

    assert_eq!(site.rig.post(ROUTE, request("A").to_string()).await.ok().json(), expected);
    assert_eq!(site.rig.post(ROUTE, checkout.read("App/obj/project.assets.json")).await.ok().json(), expected);
    assert_eq!(mcp::call(&site.rig, "plan-fixes", request("A")).await["structuredContent"], expected);
}

#[tokio::test]
async fn an_assets_file_alone_stands_for_the_projects_that_it_references() {
    let site = Site::of(FAMILY).await;
    let below = project("net8.0", &[reference("A", "1.0.0")]);
    let checkout = site.checkout([(LIB, below), (APP, project("net8.0", &[project_reference("Lib")]))]);
    let plan = site.rig.post(ROUTE, checkout.read("App/obj/project.assets.json")).await.ok().json();
    assert_eq!(changes(&plan), ["pin C 1.1.0"]);
}

#[tokio::test]
async fn the_route_has_the_graphs_token_and_limits() {
    let guarded = Site::start(Packages::parse(FAMILY), &[], &[("auth.tokens", "a-long-enough-token")]).await;
    guarded.rig.post(ROUTE, request("A").to_string()).await.assert_problem(401, "token");

    let rig = Site::of("A 1.0.0 2.0.0\n! A [1.0.0]").await.rig;
    assert_eq!(changes(&rig.post(ROUTE, request("A").to_string()).await.ok().json()), ["raise A 2.0.0"]);
    assert_eq!(
        rig.post(&format!("{ROUTE}?noMajor=true"), request("A").to_string()).await.ok().json()["changes"],
        json!([])
    );
    let many: Value = (0..5001).map(|number| json!({ "id": format!("P{number}") })).collect();
    rig.post(ROUTE, json!({ "framework": "net8.0", "packages": many }).to_string()).await.assert_problem(413, "5000");
    rig.post(ROUTE, r#"{"framework": "net8.0", "pakages": []}"#).await.assert_problem(400, "pakages");
    rig.post(ROUTE, r#"{"targets": {}, "project": {"frameworks": {}}}"#).await.assert_problem(400, "frameworks");
    let twice =
        json!({ "framework": "net8.0", "packages": [{ "id": "a", "range": "2.0" }, { "id": "A", "range": "1.0" }] });
    rig.post(ROUTE, twice.to_string()).await.assert_problem(400, "twice");
    let absent = rig.post(ROUTE, request("Absent").to_string()).await.ok().json();
    assert!(text(&absent["unchecked"][0]["reason"]).contains("NU1101"), "{absent}");
}

#[tokio::test]
async fn a_failing_upstream_is_an_error_and_never_a_plan_without_a_fix() {
    for part in ["/advisories/", "/flat/c/", "/reg2/a/"] {
        let site = Site::of(FAMILY).await;
        site.rig.upstream.answer(part, Reply::status(500));
        site.rig.post(ROUTE, request("A").to_string()).await.assert_problem(502, "500");
        let checkout = site.app(&[reference("A", "1.0.0")]);
        let ended = checkout.fix(&["--apply"]).await;
        assert!(ended.code == 2 && ended.out.is_empty() && checkout.now() == checkout.files, "{}", ended.out);
    }
}

#[tokio::test]
async fn what_an_offline_gateway_lacks_is_not_taken_for_absent() {
    let mut site = Site::start(Packages::parse(FAMILY), &[], &[("store.enabled", "true")]).await;
    site.rig.post(ROUTE, request("A").to_string()).await.ok();
    site.rig.restart(&[("upstream.offline", "true")]).await;
    assert_eq!(changes(&site.app(&[reference("A", "1.0.0")]).plan(&[]).await), ["raise A 1.1.0 in App/App.csproj"]);
    site.rig.post(ROUTE, request("Stuck").to_string()).await.assert_problem(503, "offline");
    let ended = site.app(&[reference("Stuck", "1.0.0")]).fix(&[]).await;
    assert!(ended.code == 2 && ended.errors.contains("offline"), "{}", ended.errors);
}

#[tokio::test]
async fn a_version_that_the_registration_lacks_so_far_is_read_from_its_manifest() {
    let site = Site::of(FAMILY).await;
    site.rig.upstream.answer("/reg2/a/", Reply::json(&json!({ "count": 0, "items": [] })));
    assert_eq!(changes(&site.rig.post(ROUTE, request("A").to_string()).await.ok().json()), ["raise A 1.1.0"]);
}

#[tokio::test]
async fn the_command_starts_a_gateway_of_its_own_and_sends_another_only_ids_and_versions() {
    let site = Site::of(FAMILY).await;
    let checkout = site.checkout([("Secret/Secret.csproj", project("net8.0", &[reference("A", "1.0.0")]))]);
    let store = TempDir::new().unwrap();
    let arguments = ["fix", "--upstream", &site.rig.upstream.index_url(), "--data-dir", store.path().to_str().unwrap()];
    let own = run_in(checkout.dir.path(), &arguments, &[]).await;
    assert!(own.code == 1 && own.out.contains("A 1.0.0 -> 1.1.0"), "{}", own.errors);

    // It passes every request on to the gateway, and keeps it.
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let sent = std::sync::Mutex::new(Vec::new());
    let relay = async |mut caller: tokio::net::TcpStream| {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};
        let mut gateway = site.rig.connect().await.unwrap();
        let (mut from_caller, mut to_caller) = caller.split();
        let (mut from_gateway, mut to_gateway) = gateway.split();
        let onwards = async {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = from_caller.read(&mut buffer).await {
                sent.lock().unwrap().extend_from_slice(&buffer[..length]);
                to_gateway.write_all(&buffer[..length]).await.unwrap();
            }
        };
        tokio::select! { () = onwards => {}, _ = tokio::io::copy(&mut from_gateway, &mut to_caller) => {} }
    };
    let callers = futures_util::stream::unfold((), async |()| Some((listener.accept().await.unwrap().0, ())));
    let arguments = ["fix", "--gateway", &url];
    let ended = tokio::select! {
        ended = run_in(checkout.dir.path(), &arguments, &[]) => ended,
        () = futures_util::StreamExt::for_each_concurrent(callers, None, relay) => unreachable!(),
    };
    let sent = String::from_utf8(sent.lock().unwrap().to_ascii_lowercase()).unwrap();
    assert!(
        ended.out == own.out && sent.contains("/a/") && !sent.contains("secret") && !sent.contains("csproj"),
        "{sent}"
    );
}

#[tokio::test]
async fn other_requests_are_answered_while_a_plan_waits() {
    let site = Site::start(Packages::parse(FAMILY), &[], &[("server.workers", "1")]).await;
    let gate = site.rig.upstream.stall("/reg2/c/");
    let meanwhile = async {
        site.rig.upstream.reached("/reg2/c/", 1).await;
        site.rig.get("/v1/stuck/index-json").await.ok();
        gate.open();
    };
    tokio::join!(site.rig.post(ROUTE, request("A").to_string()), meanwhile).0.ok();
}

#[tokio::test]
async fn a_server_makes_four_plans_at_once_and_tells_further_callers_to_come_back() {
    let site = Site::of(&format!("{FAMILY}\nP0 1.0.0\nP1 1.0.0\nP2 1.0.0\nP3 1.0.0")).await;
    let gate = site.rig.upstream.stall("/reg2/p");
    let plan = async |id: String| site.rig.post(ROUTE, request(&id).to_string()).await;
    let four = futures_util::future::join_all((0..4).map(|number| plan(format!("P{number}"))));
    let further = async {
        site.rig.upstream.reached("/reg2/p", 4).await;
        let (route, tool) = tokio::join!(plan("A".to_owned()), mcp::call(&site.rig, "plan-fixes", request("A")));
        gate.open();
        assert_eq!(route.header("retry-after"), "5");
        route.assert_problem(503, "already making 4 plans");
        assert!(tool["isError"] == true && tool.to_string().contains("already making 4 plans"), "{tool}");
    };
    for answer in tokio::join!(four, further).0 {
        answer.ok();
    }
    plan("A".to_owned()).await.ok();
}
