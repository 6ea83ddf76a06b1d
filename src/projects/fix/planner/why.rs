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
    let describe = |(node, urls): (NodeKey, BTreeSet<&str>)| {
        let advisories: Vec<_> = urls.into_iter().map(str::to_owned).collect();
        let id = metadata.index[node].name.clone();
        let version = metadata.index[node].version.as_ref().map(Version::to_string).unwrap_or_default();
        (node, Finding { id, version, severity: metadata.worst_severity(node, &advisories), advisories })
    };
    advisories.into_iter().map(describe).collect()
}

/// Writes the comment for a pin, so that someone can tell later whether it may be removed.
pub fn comment(draft: &Draft, metadata: &Metadata, change: Change, clears: &[Finding]) -> String {
    let mut urls: BTreeSet<_> = clears.iter().flat_map(|finding| finding.advisories.clone()).collect();
    let mut is_for_policy = !clears.is_empty();
    if clears.is_empty() {
        // It may keep out a finding that another change would bring in.
        for node in replaced_versions(draft, metadata, change) {
            urls.extend(metadata.published(node).into_iter().map(|advisory| advisory.advisory_url));
            is_for_policy |= metadata.known_refusal(node).is_some();
        }
    }
    if !urls.is_empty() {
        format!("Pinned to fix {}", first_few(urls.iter().map(|url| advisory_name(url)), NAMED_IN_COMMENT))
    } else if is_for_policy {
        "Pinned to avoid a version that the policy blocks".to_owned()
    } else {
        "Pinned so that projects get the version that their references need".to_owned()
    }
}

/// Lists the versions that a pinned package had when the pin was chosen.
fn replaced_versions(draft: &Draft, metadata: &Metadata, change: Change) -> Vec<NodeKey> {
    let Some(id) = change.id(draft) else { return Vec::new() };
    let readers = change.readers(draft, &metadata.index);
    readers.into_iter().filter_map(|target| draft.before_pin.get(&(target, id)).copied()).collect()
}
