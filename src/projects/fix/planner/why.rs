//! Says why a change is in the plan: the advisories that it clears, and the comment of a new pin.

use std::collections::{BTreeMap, BTreeSet};

use super::{change::Change, draft::Draft, graph::Cause, metadata::Metadata, plan::Finding, resolver::NodeKey};
use crate::{
    nuget::Version,
    projects::{audit::suppression::advisory_name, first_few},
};

/// How many advisories a comment names, so that it fits on one line.
const NAMED_IN_COMMENT: usize = 3;

/// Describes each version whose findings the plan has cleared, wholly or in part.
pub fn cleared_findings(draft: &Draft, metadata: &Metadata) -> BTreeMap<NodeKey, Finding> {
    let mut advisories: BTreeMap<_, BTreeSet<&str>> = BTreeMap::new();
    for target in draft.model.planned_targets() {
        for cleared in draft.baseline.graph(target).beyond(&draft.graphs[target]).filter(|it| it.is_finding()) {
            let urls = advisories.entry(cleared.node).or_default();
            if let Cause::Advisory(url) = &cleared.cause {
                urls.insert(url);
            }
        }
    }
    advisories.into_iter().map(|(node, urls)| (node, finding(metadata, node, urls))).collect()
}

/// Describes the findings that a pin keeps out, which the plan's other changes would bring in.
pub fn kept_out(draft: &Draft, metadata: &Metadata, change: Change) -> Vec<Finding> {
    let Some(id) = change.id(draft) else { return Vec::new() };
    let mut findings = BTreeSet::new();
    for target in change.readers(draft, &metadata.index) {
        let Some(node) = draft.before_pin.get(&(target, id)).copied() else { continue };
        let mut urls: BTreeSet<_> = metadata.published(node).into_iter().map(|it| it.advisory_url).collect();
        urls.retain(|url| !draft.model.project_of(target).suppressions.covers(url));
        if !urls.is_empty() || metadata.known_refusal(node).is_some() {
            findings.insert(finding(metadata, node, urls));
        }
    }
    findings.into_iter().collect()
}

fn finding(metadata: &Metadata, node: NodeKey, urls: BTreeSet<impl Into<String>>) -> Finding {
    let advisories: Vec<_> = urls.into_iter().map(Into::into).collect();
    let id = metadata.index[node].name.clone();
    let version = metadata.index[node].version.as_ref().map(Version::to_string).unwrap_or_default();
    Finding { id, version, severity: metadata.worst_severity(node, &advisories), advisories }
}

/// Writes the comment for a pin with these findings, so that someone can tell later whether it may be removed.
pub fn comment(findings: &[Finding]) -> String {
    let urls: BTreeSet<_> = findings.iter().flat_map(|finding| &finding.advisories).collect();
    if !urls.is_empty() {
        format!("Pinned to fix {}", first_few(urls.iter().map(|url| advisory_name(url)), NAMED_IN_COMMENT))
    } else if !findings.is_empty() {
        "Pinned to avoid a version that the policy blocks".to_owned()
    } else {
        "Pinned so that projects get the version that their references need".to_owned()
    }
}
