//! The feed's documents. Its layout differs from nuget.org's, so a gateway that guessed addresses would fail.

use std::{collections::HashMap, time::SystemTime};

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{Change, Feed, Release, Reply};

/// What nuget.org gives as the date of an unlisted version.
const UNLISTED: &str = "1900-01-01T00:00:00+00:00";
const ADVISORY: &str = "https://advisories.example/1";

type Versions = [(Release, Timestamp)];

pub fn reply(feed: &Feed, origin: &str, target: &str) -> Reply {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let path = percent_decode_str(path).decode_utf8_lossy();
    let segments: Vec<_> = path.split('/').skip(1).collect();
    let query = url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    let absent = || Reply::status(404).with_body("<Error><Code>BlobNotFound</Code></Error>");
    Site { feed, origin }.find(&segments, &query).unwrap_or_else(absent)
}

struct Site<'a> {
    feed: &'a Feed,
    origin: &'a str,
}

impl Site<'_> {
    fn url(&self, path: impl AsRef<str>) -> String {
        format!("{}/{}", self.origin, path.as_ref())
    }

    fn find(&self, segments: &[&str], query: &HashMap<String, String>) -> Option<Reply> {
        let document = match *segments {
            ["index.json"] => self.service_index(),
            ["flat", "cursor.json"] => json!({ "value": self.feed.cursor.to_string().trim_end_matches('Z') }),
            ["flat", id, "index.json"] => {
                json!({ "versions": self.feed.packages.get(id)?.iter().map(|it| it.0.lower_version()).collect::<Value>() })
            }
            ["flat", id, version, file] => return self.package_file(&self.feed.release(id, version)?.0, file),
            ["reg1", id, ref rest @ ..] => self.registration("reg1", id, rest)?,
            ["reg2", id, ref rest @ ..] => return Some(Reply::json(&self.registration("reg2", id, rest)?).gzipped()),
            ["query"] => self.search(query),
            ["complete"] => paged(self.matches(query).map(|it| json!(it[0].0.id)).collect(), query),
            ["advisories", "index.json"] => {
                json!([{ "@name": "base", "@id": self.url("advisories/base.json"), "@updated": "2026-01-01T00:00:00Z" }])
            }
            ["advisories", "base.json"] => self.advisories(),
            ["signatures", "index.json"] => {
                json!({ "signingCertificates": [{ "contentUrl": self.url("signatures/1.crt") }] })
            }
            ["signatures", "1.crt"] => return Some(Reply::ok("a certificate")),
            ["catalog0", "index.json"] => self.catalog_index(),
            ["catalog0", page] => self.catalog_page(page.strip_prefix("page")?.strip_suffix(".json")?.parse().ok()?)?,
            ["catalog0", "data", folder, file] => {
                self.catalog_leaf(&self.url(format!("catalog0/data/{folder}/{file}")))?
            }
            _ => return None,
        };
        Some(Reply::json(&document))
    }

    fn service_index(&self) -> Value {
        let resources = [
            ("PackageBaseAddress/3.0.0", "flat/"),
            ("RegistrationsBaseUrl", "reg1/"),
            ("RegistrationsBaseUrl/3.6.0", "reg2/"),
            ("SearchQueryService/3.5.0", "query"),
            ("SearchAutocompleteService", "complete"),
            ("VulnerabilityInfo/6.7.0", "advisories/index.json"),
            ("RepositorySignatures/5.0.0", "signatures/index.json"),
            ("Catalog/3.0.0", "catalog0/index.json"),
            ("ReadmeUriTemplate/6.13.0", "flat/{lower_id}/{lower_version}/readme"),
            ("PackageDetailsUriTemplate/5.1.0", "packages/{id}/{version}"),
            ("PackagePublish/2.0.0", "publish"),
        ];
        json!({ "version": "3.0.0", "resources": resources.map(|(kind, path)| json!({ "@id": self.url(path), "@type": kind })) })
    }

    fn registration(&self, hive: &str, id: &str, rest: &[&str]) -> Option<Value> {
        let versions = self.feed.registered().get(id)?;
        let is_paged = versions.len() >= self.feed.paged_from;
        let index = self.url(format!("{hive}/{id}/index.json"));
        let mut pages = versions.chunks(self.feed.versions_per_page);
        let name = |page: &Versions| {
            format!("page/{}/{}.json", page[0].0.lower_version(), page[page.len() - 1].0.lower_version())
        };
        let page = |page: &Versions, has_leaves: bool| {
            let (lower, upper) = (page[0].0.lower_version(), page[page.len() - 1].0.lower_version());
            let url = if is_paged {
                self.url(format!("{hive}/{id}/{}", name(page)))
            } else {
                format!("{index}#page/{lower}/{upper}")
            };
            let mut document = json!({ "@id": url, "count": page.len(), "lower": lower, "upper": upper });
            if has_leaves {
                document["parent"] = json!(index);
                document["items"] =
                    page.iter().map(|(release, committed)| self.leaf(hive, release, *committed)).collect();
            }
            document
        };
        Some(match rest {
            ["index.json"] => {
                let items: Vec<_> = pages.map(|it| page(it, !is_paged)).collect();
                json!({ "@id": index, "count": items.len(), "items": items, "futureField": [1, 2] })
            }
            [file] => {
                let version = file.strip_suffix(".json")?;
                let (release, committed) = versions.iter().find(|(release, _)| release.lower_version() == version)?;
                let mut leaf = self.leaf(hive, release, *committed);
                (leaf["catalogEntry"], leaf["listed"]) = (leaf["catalogEntry"]["@id"].clone(), release.listed.into());
                leaf
            }
            _ => page(pages.find(|page| is_paged && name(page) == rest.join("/"))?, true),
        })
    }

    fn leaf(&self, hive: &str, release: &Release, committed: Timestamp) -> Value {
        let (id, version) = (release.lower_id(), release.lower_version());
        let content = self.url(format!("flat/{id}/{version}/{id}.{version}.nupkg"));
        let index_of = |id: &str| self.url(format!("{hive}/{}/index.json", id.to_ascii_lowercase()));
        let dependency =
            |(id, range): &(String, String)| json!({ "id": id, "range": range, "registration": index_of(id) });
        let published = match release.pushed {
            Some(pushed) if release.listed => pushed.to_string(),
            Some(_) => UNLISTED.to_owned(),
            None => committed.to_string(),
        };
        let mut entry = json!({
            "@id": self.leaf_url(release, committed),
            "id": release.id,
            "version": release.version,
            "authors": "Contoso",
            "description": release.description,
            "iconUrl": self.url(format!("flat/{id}/{version}/icon")),
            "licenseExpression": "MIT",
            "projectUrl": "",
            "tags": [""],
            "listed": release.listed,
            "published": published,
            "packageContent": content,
            "dependencyGroups": [{ "dependencies": release.dependencies.iter().map(dependency).collect::<Value>() }],
        });
        let own = release.registered_advisories.iter().map(String::as_str);
        let advisories: Vec<_> = release.is_vulnerable.then_some(ADVISORY).into_iter().chain(own).collect();
        if !advisories.is_empty() {
            entry["vulnerabilities"] =
                advisories.iter().map(|url| json!({ "advisoryUrl": url, "severity": "2" })).collect();
        }
        if release.is_deprecated {
            entry["deprecation"] = json!({ "reasons": ["Legacy"], "message": "Use a later version." });
        }
        let url = self.url(format!("{hive}/{id}/{version}.json"));
        json!({ "@id": url, "catalogEntry": entry, "packageContent": content, "registration": index_of(&id) })
    }

    fn matches(&self, query: &HashMap<String, String>) -> impl Iterator<Item = &Versions> {
        let text = query.get("id").or(query.get("q")).cloned().unwrap_or_default().to_ascii_lowercase();
        let is_match = move |id: &str| text.strip_prefix("packageid:").map_or(id.contains(&text), |exact| id == exact);
        self.feed.registered().iter().filter(move |(id, _)| is_match(id)).map(|(_, versions)| versions.as_slice())
    }

    fn search(&self, query: &HashMap<String, String>) -> Value {
        let hit = |versions: &Versions| {
            let listed = versions.iter().map(|(release, _)| release).filter(|release| release.listed);
            let (latest, id) = (listed.clone().next_back()?, versions[0].0.lower_id());
            let version = |release: &Release| {
                let url = self.url(format!("reg2/{id}/{}.json", release.lower_version()));
                json!({ "@id": url, "version": release.version, "downloads": 10 })
            };
            let index = self.url(format!("reg2/{id}/index.json"));
            Some(json!({
                "@id": index, "registration": index, "id": latest.id, "version": latest.version,
                "description": latest.description, "owners": ["contoso"], "verified": true,
                "totalDownloads": 10 * versions.len(), "versions": listed.map(version).collect::<Value>(),
            }))
        };
        let mut results = paged(self.matches(query).filter_map(hit).collect(), query);
        results["@context"] = json!({ "@base": self.url("reg2/") });
        results
    }

    fn advisories(&self) -> Value {
        let mut page = serde_json::Map::new();
        let held = self.feed.packages.values().flatten().map(|(release, _)| release);
        for release in held.filter(|release| release.is_vulnerable).chain(&self.feed.advised) {
            page.insert(
                release.lower_id(),
                json!([{ "url": ADVISORY, "severity": 2, "versions": format!("(, {}]", release.version) }]),
            );
        }
        for (release, url) in &self.feed.page_advisories {
            let of_id = page.entry(release.lower_id()).or_insert(json!([])).as_array_mut().unwrap();
            of_id.push(json!({ "url": url, "severity": 3, "versions": format!("[{}]", release.version) }));
        }
        page.into()
    }

    /// Newest first: the protocol promises no order.
    fn catalog_index(&self) -> Value {
        let entry = |(number, page): (usize, &Vec<(Change, Timestamp)>)| {
            let (url, newest) = (self.url(format!("catalog0/page{number}.json")), page[page.len() - 1].1.to_string());
            json!({ "@id": url, "commitTimeStamp": newest, "count": page.len() })
        };
        let items: Vec<_> = self.feed.catalog.iter().enumerate().rev().map(entry).collect();
        json!({ "@id": self.url("catalog0/index.json"), "count": items.len(), "items": items })
    }

    fn catalog_page(&self, number: usize) -> Option<Value> {
        let page = self.feed.catalog.get(number)?;
        let item = |(change, committed): &(Change, Timestamp)| {
            let kind = if matches!(change, Change::Delete(_)) { "nuget:PackageDelete" } else { "nuget:PackageDetails" };
            let release = change.release();
            json!({
                "@id": self.leaf_url(release, *committed), "@type": kind, "commitTimeStamp": committed.to_string(),
                "nuget:id": release.id, "nuget:version": release.version,
                "commitId": format!("{:036}", committed.as_nanosecond()),
            })
        };
        let mut items: Vec<_> = page.iter().map(item).collect();
        fastrand::Rng::with_seed(7).shuffle(&mut items);
        let (url, parent) = (self.url(format!("catalog0/page{number}.json")), self.url("catalog0/index.json"));
        Some(json!({ "@id": url, "parent": parent, "commitTimeStamp": page.last()?.1.to_string(), "items": items }))
    }

    fn leaf_url(&self, release: &Release, committed: Timestamp) -> String {
        let folder = committed.strftime("%Y.%m.%d.%H.%M.%S");
        self.url(format!("catalog0/data/{folder}/{}.{}.json", release.lower_id(), release.lower_version()))
    }

    fn catalog_leaf(&self, url: &str) -> Option<Value> {
        let mut events = self.feed.catalog.iter().flatten().map(|(change, committed)| (change.release(), committed));
        let (release, committed) = events.rfind(|(release, committed)| self.leaf_url(release, **committed) == url)?;
        let created = release.pushed.unwrap_or(*committed);
        Some(json!({
            "@id": url, "id": release.id, "version": release.version, "created": created.to_string(),
            "packageHash": release.sha512(), "packageHashAlgorithm": "SHA512", "packageSize": release.nupkg().len(),
            "packageTypes": [{ "name": "Dependency" }],
        }))
    }

    fn package_file(&self, release: &Release, file: &str) -> Option<Reply> {
        let id = release.lower_id();
        Some(match file {
            "readme" => Reply::ok(format!("# {}\n\n{}\n", release.id, release.description)),
            "license" => Reply::ok("A licence."),
            "icon" => Reply::ok(&b"\x89PNG a stand-in"[..]),
            _ if file == format!("{id}.nuspec") => Reply::ok(release.nuspec()),
            _ if file == format!("{id}.{}.nupkg", release.lower_version()) => self.package(release),
            _ => return None,
        })
    }

    fn package(&self, release: &Release) -> Reply {
        let reply = Reply::ok(release.nupkg()).with("x-ms-meta-sha512", release.sha512());
        if !self.feed.dates_files {
            return reply;
        }
        let modified = release.pushed.map(|pushed| httpdate::fmt_http_date(SystemTime::try_from(pushed).unwrap()));
        reply.with("last-modified", modified.as_deref().unwrap_or("Thu, 01 Jan 2026 00:00:00 GMT"))
    }
}

fn paged(hits: Vec<Value>, query: &HashMap<String, String>) -> Value {
    let number = |name, default| query.get(name).and_then(|text: &String| text.parse().ok()).unwrap_or(default);
    json!({ "totalHits": hits.len(), "data": hits.into_iter().skip(number("skip", 0)).take(number("take", 20)).collect::<Value>() })
}
