//! What upstream serves. Bodies are made once, so that upstream takes little from the cores being measured.

use crate::upstream::{Feed, Release, Reply, Upstream};

pub const GZIP: (&str, &str) = ("accept-encoding", "gzip");

/// Any id that starts with `list`, `medium`, `large`, `small`, `package` or `big` exists, and has that kind of content.
pub async fn upstream() -> Upstream {
    let lists = (0..110).map(|minor| Release::new("List", &format!("1.{minor}.0")));
    let releases = lists.chain(versions("Medium", 20)).chain(versions("Large", 75));
    let upstream = Upstream::start(Feed::of(releases)).await;
    for (prefix, original) in [
        ("/flat/list", "/flat/list/index.json"),
        ("/reg2/medium", "/reg2/medium/index.json"),
        ("/reg2/large", "/reg2/large/index.json"),
    ] {
        // The peers need to be told to cache, and need a well-formed ETag.
        let reply: Reply = upstream.plain_reply(original).with("cache-control", "max-age=3600").with("etag", "\"1\"");
        upstream.answer(prefix, reply);
    }
    for (prefix, size) in [("/flat/small", 200_000), ("/flat/package", 2 << 20), ("/flat/big", 30_000_000)] {
        // One body serves under many ids, so its manifest names none.
        let package = Release::new("", "1.0.0").sized(size);
        let reply = Reply::ok(package.nupkg()).with("x-ms-meta-sha512", package.sha512());
        upstream.answer(prefix, reply.with("cache-control", "max-age=3600").with("etag", "\"1\""));
    }
    upstream.feed().packages.retain(|id, _| id == "list");
    upstream
}

/// Random descriptions keep the registration from compressing better than a real one.
fn versions(id: &str, dependencies: usize) -> Vec<Release> {
    let mut random = fastrand::Rng::with_seed(1);
    let release = |minor| {
        let description: String = (0..160).map(|_| random.alphanumeric()).collect();
        let release = Release::new(id, &format!("1.{minor}.0")).described(description);
        (0..dependencies).fold(release, |release, number| release.needing(&format!("System.Part{number}"), "[4.3.0, )"))
    };
    (0..110).map(release).collect()
}

/// An upstream document as the gateway at `base` should return it.
pub fn relinked(document: &str, upstream: &Upstream, base: &str) -> String {
    let folders = [("reg2", "registration"), ("flat", "flatcontainer"), ("catalog0", "catalog")];
    folders.iter().fold(document.to_owned(), |document, (theirs, ours)| {
        document.replace(&format!("{}/{theirs}/", upstream.origin()), &format!("{base}/v3/{ours}/"))
    })
}

/// `Part0` and up, level by level. Each package below the first level is needed by two on the level above.
pub fn project(levels: &[usize]) -> Vec<Release> {
    let mut releases: Vec<Release> = Vec::new();
    for (level, count) in levels.iter().enumerate() {
        let (first, above) = (releases.len(), level.checked_sub(1).map_or(0, |above| levels[above]));
        for number in first..first + count {
            let id = format!("Part{number}");
            for parent in (0..above.min(2)).map(|offset| first - above + (number + offset) % above) {
                releases[parent] = releases[parent].clone().needing(&id, "1.0.0");
            }
            releases.push(Release::new(&id, "1.0.0"));
        }
    }
    releases
}
