//! A readme on a package's page. It is a stranger's text.

use crate::{rig::*, upstream::Reply};

const CUT_OFF: &str = "The readme is cut off here";

/// Gives each readme a version of its own, since readmes are cached.
struct Readmes {
    rig: Rig,
    published: usize,
}

impl Readmes {
    async fn start() -> Self {
        Self { rig: Rig::start(&[]).await, published: 0 }
    }

    async fn page_with(&mut self, readme: Reply) -> String {
        self.published += 1;
        let version = format!("1.{}.0", self.published);
        self.rig.upstream.answer(&format!("/{version}/readme"), readme);
        self.rig.get(&format!("/packages/contoso.paged/{version}")).await.ok().text()
    }

    async fn rendered(&mut self, markdown: &str) -> String {
        article(&self.page_with(Reply::ok(markdown.to_owned())).await).replace('\n', "")
    }
}

fn article(page: &str) -> &str {
    page.split_once("<article class=\"readme\">").unwrap().1.rsplit_once("</article>").unwrap().0
}

#[tokio::test]
async fn markdown_is_rendered_below_the_pages_own_headings() {
    let mut readmes = Readmes::start().await;
    for (markdown, html) in [
        ("\u{feff}# Title\n###### Small", "<h3>Title</h3><h6>Small</h6>"),
        ("*a* [b](https://example.org/?c=1&d)", "<p><em>a</em> <a href=\"https://example.org/?c=1&amp;d\">b</a></p>"),
        ("```x\" onclick=\"y\n<b>\n```", "<pre><code>&lt;b&gt;</code></pre>"),
        ("|a<br>b|\n|:-:|", "<table><thead><tr><th>a<br />b</th></tr></thead><tbody></tbody></table>"),
    ] {
        assert_eq!(readmes.rendered(markdown).await, html);
    }
}

#[tokio::test]
async fn scripts_and_raw_html_are_dropped() {
    let mut readmes = Readmes::start().await;
    for markup in [
        "<script>alert(1)</script>",
        "<img src=x onerror=alert(1)>",
        "<iframe src=\"https://example.org\"></iframe>",
        "<style>body { display: none }</style>",
        "</article><form action=\"https://example.org\">",
        "<meta http-equiv=\"refresh\" content=\"0;url=https://example.org\">",
        "<svg>\n<a xlink:href=\"javascript:alert(1)\">",
        "<!-- never closed",
    ] {
        assert_eq!(readmes.rendered(&format!("Before\n\n{markup}")).await, "<p>Before</p>", "{markup}");
    }
    let inline = readmes.rendered("a <b onclick=\"x\">b</b> <br onclick=x> <script>c</script> &lt;script&gt;").await;
    assert_eq!(inline, "<p>a b <br /> c &lt;script&gt;</p>");
}

#[tokio::test]
async fn only_http_and_https_addresses_become_links() {
    let mut readmes = Readmes::start().await;
    let addresses = [
        "javascript:alert(1)",
        "JaVaScRiPt:alert(1)",
        "<javascript:alert(1)>",
        "< javascript:alert(1)>",
        "<java\tscript:alert(1)>",
        "&#106;avascript:alert(1)",
        "&#x6A;ava&#x0A;script&colon;alert(1)",
        "&#1;javascript:alert(1)",
        "javascript\\:alert(1)",
        "javascript://example.org/%0Aalert(1)",
        "vbscript:x",
        "data:text/html,x",
        "file:///etc/hosts",
        "//example.org",
        "/v1/-/audit",
        "#top",
    ];
    for address in addresses {
        let markdown = format!("[a]({address}) ![b]({address}) [c][r] [r][] [r] ![d][r]\n\n[r]: {address}");
        assert_eq!(readmes.rendered(&markdown).await, "<p>a b c r r d</p>", "{address}");
    }
    let autolinks = readmes.rendered("<javascript:alert(1)> <a@example.org>").await;
    assert_eq!(autolinks, "<p>javascript:alert(1) a@example.org</p>");
    let quoted = readmes.rendered("[a](<http://example.org/\" onclick=\"x> 'title\" onclick=\"y')").await;
    assert_eq!(quoted, "<p><a href=\"http://example.org/%22%20onclick=%22x\">a</a></p>");
}

#[tokio::test]
async fn images_become_links() {
    let mut readmes = Readmes::start().await;
    for (markdown, link) in [
        ("![Logo](https://example.org/a.png)", "<a href=\"https://example.org/a.png\">Logo</a>"),
        ("![](https://example.org/a.png)", "<a href=\"https://example.org/a.png\">image</a>"),
        (
            "[![Build](https://example.org/a.svg)](https://example.org/ci)",
            "<a href=\"https://example.org/ci\">Build</a>",
        ),
    ] {
        assert_eq!(readmes.rendered(markdown).await, format!("<p>{link}</p>"));
    }
}

#[tokio::test]
async fn a_readme_that_is_huge_or_deep_or_expands_is_cut_off() {
    let mut readmes = Readmes::start().await;
    for (kind, markdown) in [
        ("huge", "é word ".repeat(500_000)),
        ("quotes", ">".repeat(60_000)),
        ("lists", "- ".repeat(30_000) + "a"),
        ("emphasis", format!("{}a{}", "*".repeat(30_000), "*".repeat(30_000))),
        ("images", format!("{}a{}", "![".repeat(5000), "](b)".repeat(5000))),
        ("references", format!("[r]: https://example.org/{}\n\n{}", "a".repeat(20_000), "[r] ".repeat(10_000))),
        ("cells", format!("{}\n{}\n{}", "|a".repeat(5000), "|-".repeat(5000), "|b\n".repeat(5000))),
    ] {
        let page = readmes.page_with(Reply::ok(format!("Start\n\n{markdown}\n\nEnd"))).await;
        let html = article(&page);
        assert!(html.starts_with("<p>Start") && !html.contains("End") && page.contains(CUT_OFF), "{kind}");
        assert!(html.len() < 128 * 1024, "{kind} gave {} bytes", html.len());
        assert_eq!(html.matches("<blockquote").count(), html.matches("</blockquote").count(), "{kind}");
    }
    assert!(!readmes.page_with(Reply::ok("word ".repeat(13_000))).await.contains(CUT_OFF));
}

#[tokio::test]
async fn a_readme_that_fails_is_told_apart_from_one_that_is_absent() {
    let mut readmes = Readmes::start().await;
    assert!(!readmes.page_with(Reply::status(404)).await.contains("Readme"));
    assert!(readmes.page_with(Reply::status(403)).await.contains("The readme cannot be shown"));
}
