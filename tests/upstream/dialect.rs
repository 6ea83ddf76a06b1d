//! How other servers differ from nuget.org, after their recorded replies and their own documentation.
//!
//! Each is a mock: the plain feed, seen through edits of what is asked and of what is answered.

use serde_json::{Value, json};

use super::{Feed, Reply, documents};

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub enum Dialect {
    #[default]
    NuGetOrg,
    /// No flat container. Packages are at `Download/{id}/{version}`, and leaves link to nothing.
    Artifactory,
    /// No manifests, one registration hive, and leaves that embed their entry.
    GitLab,
    /// A leaf's address gives the index, and `packageContent` names another file than the flat container's.
    Gitea,
    /// No manifests or leaves, newest version first, and no `listed` or `published`.
    GitHub,
    /// Newest version first, no leaves, and a 404 that is JSON.
    Azure,
    /// An absent id is an empty reply, and nothing carries a validator.
    BaGetter,
    /// Static files with a byte-order mark, and catalog pages named `page.0.json`.
    Sleet,
}

use Dialect::*;

impl Dialect {
    pub const ALL: [Self; 8] = [NuGetOrg, Artifactory, GitLab, Gitea, GitHub, Azure, BaGetter, Sleet];

    pub(super) fn reply(self, feed: &Feed, origin: &str, target: &str) -> Reply {
        if self == NuGetOrg {
            return documents::reply(feed, origin, target);
        }
        let reply =
            self.plain_target(target).map_or(Reply::status(404), |target| documents::reply(feed, origin, &target));
        let reply = reply.without("x-ms-meta-sha512");
        let (Ok(mut document), 200) = (serde_json::from_slice::<Value>(&reply.plain_body()), reply.status) else {
            return match self {
                Azure if reply.status == 404 => reply.with_body(r#"{"$id": "1", "message": "It was not found."}"#),
                BaGetter if reply.status == 404 => reply.with_body(""),
                _ => reply,
            };
        };
        if target == "/index.json" {
            self.edit_service_index(&mut document, origin);
        } else if self == GitLab && is_leaf(target) {
            let index = documents::reply(feed, origin, &format!("{}/index.json", target.rsplit_once('/').unwrap().0));
            let index: Value = serde_json::from_slice(&index.plain_body()).unwrap();
            let mut leaves = index["items"][0]["items"].as_array().into_iter().flatten();
            document = leaves.find(|leaf| leaf["@id"] == document["@id"]).unwrap_or(&document).clone();
        }
        self.edit(&mut document, origin);
        match self {
            Sleet => Reply::ok(format!("\u{FEFF}{}", document.to_string().replace("catalog0/page", "catalog0/page."))),
            BaGetter => Reply::json(&document).without("etag"),
            _ => Reply::json(&document),
        }
    }

    /// What the plain feed calls it, if this dialect has it.
    fn plain_target(self, target: &str) -> Option<String> {
        let segments: Vec<_> = target.split('/').skip(1).collect();
        Some(match (self, &segments[..]) {
            (Artifactory, ["reg2", "Download", id, version]) | (Gitea, ["files", id, version, _]) => {
                format!("/flat/{id}/{version}/{id}.{version}.nupkg")
            }
            (Artifactory, ["flat", ..]) => return None,
            (GitLab | GitHub, _) if target.ends_with(".nuspec") => return None,
            (Artifactory | GitHub | Azure, _) if is_leaf(target) => return None,
            (Gitea, [hive, id, _]) if is_leaf(target) => format!("/{hive}/{id}/index.json"),
            (Sleet, ["catalog0", ..]) => target.replace("page.", "page"),
            (_, ["catalog0", ..]) => return None,
            _ => target.to_owned(),
        })
    }

    fn edit_service_index(self, index: &mut Value, origin: &str) {
        let flat = ("PackageBaseAddress/3.0.0", if self == GitHub { "flat" } else { "flat/" });
        let (search, one_hive) =
            (("SearchQueryService/3.0.0-beta", "query"), ("RegistrationsBaseUrl/3.0.0-beta", "reg2"));
        let hives = [("RegistrationsBaseUrl/3.0.0-beta", "reg1/"), ("RegistrationsBaseUrl/3.6.0", "reg2/")];
        let resources = match self {
            Artifactory => vec![hives[0], hives[1], search, ("LegacyGallery/2.0.0", "v2")],
            Azure => vec![flat, hives[0], hives[1], search, ("VssFeedId", "feed")],
            BaGetter => vec![flat, one_hive, search, ("SearchAutocompleteService/3.0.0-beta", "complete")],
            Sleet => vec![flat, one_hive, search, ("Catalog/3.0.0", "catalog0/index.json")],
            _ => vec![flat, one_hive, search],
        };
        let resource = |(kind, path): (&str, &str)| json!({ "@id": format!("{origin}/{path}"), "@type": kind });
        index["resources"] = resources.into_iter().map(resource).collect();
    }

    fn edit(self, value: &mut Value, origin: &str) {
        if let Some(items) = value.as_array_mut() {
            return items.iter_mut().for_each(|item| self.edit(item, origin));
        }
        let Some(fields) = value.as_object_mut() else { return };
        fields.values_mut().for_each(|field| self.edit(field, origin));
        fields.remove("iconUrl");
        if let Some(Value::String(link)) = fields.get_mut("packageContent") {
            let [_, version, id] = link.rsplit('/').take(3).collect::<Vec<_>>()[..] else { return };
            match self {
                Artifactory => *link = format!("{origin}/reg2/Download/{id}/{version}"),
                Gitea => *link = format!("{origin}/files/{id}/{version}/package.nupkg"),
                _ => {}
            }
        }
        let leaf_url = fields.get("@id").cloned().unwrap_or_default();
        match (self, fields.get_mut("catalogEntry")) {
            (Sleet, _) | (_, None) => {}
            (Artifactory, Some(Value::Object(entry))) => drop(entry.remove("@id")),
            (GitHub, Some(Value::Object(entry))) => {
                entry.retain(|name, _| name != "listed" && name != "published");
                entry["@id"] = leaf_url;
            }
            (_, Some(Value::Object(entry))) => {
                entry["dependencyGroups"][0]["@id"] = format!("{origin}/entries/1#dependencygroup").into();
                entry["@id"] = format!("{origin}/entries/1").into();
            }
            (_, Some(link)) => *link = leaf_url,
        }
        let is_page = fields.contains_key("lower");
        for (name, field) in fields.iter_mut().filter(|_| matches!(self, GitHub | Azure)) {
            if let (Some(items), true) = (field.as_array_mut(), name == "versions" || is_page && name == "items") {
                items.reverse();
            }
        }
    }
}

fn is_leaf(target: &str) -> bool {
    target.starts_with("/reg") && target.matches('/').count() == 3 && !target.ends_with("/index.json")
}
