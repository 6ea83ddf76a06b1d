//! Which versions of a package are candidates, and how a long list of them is searched.

use std::ops::RangeBounds;

use super::{
    attempt::Failure,
    draft::{Draft, VersionLocation},
    graph::{Cause, Diagnostic, Graph},
    metadata::Metadata,
    model::{Declaration, Project},
};
use crate::{error::Result, nuget::Version, projects::resolver::IdKey};

/// Up to this many versions are looked at one by one. Of the rest, only `SAMPLES` are, and then bisection takes over.
const ONE_BY_ONE: usize = 64;
const SAMPLES: usize = 32;
/// After this many failed attempts for one package, ever more of its versions are skipped.
const PATIENCE: u32 = 16;

/// Lists a package's versions within some bounds, lowest first. Whether one is `eligible` is asked when it is tried.
pub fn candidates(
    metadata: &mut Metadata,
    id: IdKey,
    bounds: impl RangeBounds<Version>,
    takes_prereleases: bool,
) -> Result<Vec<Version>> {
    let all = metadata.wait_for(|metadata| metadata.try_versions(id))?;
    let within = all.0.iter().filter(|version| bounds.contains(version));
    Ok(within.filter(|version| takes_prereleases || !version.is_prerelease()).cloned().collect())
}

/// The version as `id` spells it, if it is listed and allowed for that and every other package that reads the location.
pub fn eligible(
    draft: &Draft,
    metadata: &mut Metadata,
    location: Option<VersionLocation>,
    id: IdKey,
    version: &Version,
) -> Result<Option<Version>> {
    let mut unsuited = None;
    if let Some(key) = location.and_then(VersionLocation::declaration) {
        unsuited = unsuited_reader(metadata, &draft.model.declarations[key], version)?;
    }
    let spelled = match unsuited {
        Some(_) => None,
        None => metadata.wait_for(|metadata| metadata.try_eligible(id, version))?,
    };
    if spelled.is_none() {
        let name = &metadata.index[unsuited.unwrap_or(id)].name;
        tracing::debug!("skipping {name} {version}: it is missing, unlisted or blocked, or adds an advisory");
    }
    Ok(spelled)
}

/// Finds a package that reads a declaration and cannot have this version.
pub fn unsuited_reader(metadata: &mut Metadata, declaration: &Declaration, version: &Version) -> Result<Option<IdKey>> {
    metadata.wait_for(|metadata| {
        let mut outcome = Ok(None);
        for id in declaration.all_ids.iter().copied() {
            // No graph shows what a version does to a reference that this restore did not have.
            let is_in_no_graph = !declaration.referenced_ids.contains(&id) && declaration.possible_ids.contains(&id);
            let is_worse = is_in_no_graph && metadata.has_more_advisories(id, version, &declaration.version);
            match metadata.try_eligible(id, version) {
                Ok(eligible) if eligible.is_none() || is_worse => return Ok(Some(id)),
                Ok(_) => {}
                // The loop goes on, so that all the packages are fetched in one batch.
                Err(missing) => outcome = Err(missing),
            }
        }
        outcome
    })
}

/// Whether a version has an advisory that a project does not suppress, and that a graph of it does not have yet.
pub fn has_new_advisory(
    metadata: &mut Metadata,
    project: &Project,
    graph: &Graph,
    id: IdKey,
    version: &Version,
) -> bool {
    let node = metadata.index.node(id, version);
    let mut counted = metadata.advisories(node).iter().filter(|url| !project.suppressions.covers(url));
    counted.any(|url| !graph.has(&Diagnostic { id, node, cause: Cause::Advisory(url.clone()) }))
}

/// Finds the first of `count` positions that passes a cheap test. The test is also told which positions come next.
///
/// Bisection assumes that what a package has fixed stays fixed in its later versions.
pub fn first_that(count: usize, mut passes: impl FnMut(usize, &[usize]) -> Result<bool>) -> Result<Option<usize>> {
    let head = count.min(ONE_BY_ONE);
    let stride = (count - head).div_ceil(SAMPLES).max(1);
    let samples: Vec<_> = (0..head).chain((head..count).rev().step_by(stride).rev()).collect();
    let mut low = 0;
    for (number, mut high) in samples.iter().copied().enumerate() {
        if !passes(high, &samples[number + 1..])? {
            low = high + 1;
            continue;
        }
        while low < high {
            let middle = low.midpoint(high);
            if passes(middle, &[])? { high = middle } else { low = middle + 1 }
        }
        return Ok(Some(high));
    }
    Ok(None)
}

/// Steps through candidates that are dear to try: one by one at first, and then in growing strides, ending on the last.
#[derive(Default)]
pub struct Strides {
    failures: u32,
}

impl Strides {
    /// The position to go on from, after the one at `position` of `count` has failed.
    pub fn after(&mut self, position: usize, count: usize, failure: &Failure) -> usize {
        self.failures += match failure {
            Failure::ReadOnly(_) | Failure::OutOfAttempts => return count,
            Failure::Unmet => PATIENCE / 4,
            Failure::Regression(..) | Failure::Major => 1,
            Failure::Unsuited(_) => 0,
        };
        let stride = 1 << self.failures.saturating_sub(PATIENCE).min(20);
        (position + stride).min(count - 1).max(position + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_version_that_helps_is_found_in_few_tests() {
        for first in [0, 1, 63, 64, 65, 500, 1999, 2000] {
            let mut tests = 0;
            let found = first_that(2000, |position, _| {
                tests += 1;
                Ok(position >= first)
            });
            assert_eq!(found.unwrap(), (first < 2000).then_some(first));
            assert!(tests <= ONE_BY_ONE + SAMPLES + 6, "{tests} tests for {first}");
        }
    }

    #[test]
    fn strides_grow_after_many_failures_and_end_on_the_last_version() {
        let mut strides = Strides::default();
        let next = |position: &usize| Some(strides.after(*position, 100, &Failure::Major)).filter(|next| *next < 100);
        let tried: Vec<_> = std::iter::successors(Some(0), next).collect();
        assert_eq!(tried[15..], [15, 16, 18, 22, 30, 46, 78, 99]);
    }
}
