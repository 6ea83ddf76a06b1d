//! Which versions of a package are candidates, and how a long list of them is searched.

use std::ops::{Bound, RangeBounds};

use super::{
    attempt::Failure,
    draft::{Draft, VersionLocation},
    graph::{Cause, Diagnostic, Graph},
    metadata::Metadata,
    model::{Declaration, Project},
    resolver::IdKey,
};
use crate::{error::Result, nuget::Version};

/// How many versions are looked at one by one. Of the rest, only `SAMPLES` are, and then bisection takes over.
const ONE_BY_ONE: usize = 64;
const SAMPLES: usize = 32;
/// How many attempts may fail for one package before ever more of its versions are skipped.
const PATIENCE: u32 = 16;

impl Metadata {
    /// Lists a package's versions within some bounds, lowest first. Whether one is `eligible` is asked when it is tried.
    pub fn candidates(
        &mut self,
        id: IdKey,
        within: impl RangeBounds<Version>,
        prereleases: bool,
    ) -> Result<Vec<Version>> {
        let all = self.wait_for(|metadata| metadata.try_versions(id))?;
        let within = all.0.iter().filter(|version| within.contains(version));
        Ok(within.filter(|version| prereleases || !version.is_prerelease()).cloned().collect())
    }

    /// The version as `id` spells it, if it is listed and allowed for that and every other package of the declaration.
    pub fn eligible(
        &mut self,
        declaration: Option<&Declaration>,
        id: IdKey,
        version: &Version,
    ) -> Result<Option<Version>> {
        if let Some(declaration) = declaration
            && self.unsuited_reader(declaration, version)?.is_some()
        {
            return Ok(None);
        }
        self.wait_for(|metadata| metadata.try_eligible(id, version))
    }

    /// Finds a package that reads a declaration and cannot have this version.
    pub fn unsuited_reader(&mut self, declaration: &Declaration, version: &Version) -> Result<Option<IdKey>> {
        self.wait_for(|metadata| {
            let mut outcome = Ok(None);
            for id in declaration.all_ids.iter().copied() {
                // No graph shows what a version does to a reference that this restore did not have.
                let is_in_no_graph =
                    !declaration.referenced_ids.contains(&id) && declaration.possible_ids.contains(&id);
                if is_in_no_graph && metadata.has_more_advisories(id, version, &declaration.version) {
                    tracing::debug!("skipping {} {version}: it adds an advisory", metadata.index[id].name);
                    return Ok(Some(id));
                }
                match metadata.try_eligible(id, version) {
                    Ok(None) => return Ok(Some(id)),
                    Ok(Some(_)) => {}
                    // The loop goes on, so that all the packages are fetched in one batch.
                    Err(missing) => outcome = Err(missing),
                }
            }
            outcome
        })
    }

    /// Whether a version has an advisory that a project does not suppress, and that a graph of it does not have yet.
    pub fn has_new_advisory(&mut self, project: &Project, graph: &Graph, id: IdKey, version: &Version) -> bool {
        let node = self.index.node(id, version);
        let mut counted = self.advisories(node).iter().filter(|url| !project.suppressions.covers(url));
        counted.any(|url| !graph.has(&Diagnostic { id, node, cause: Cause::Advisory(url.clone()) }))
    }
}

impl Draft<'_> {
    /// Lists the candidates above the version that a location has now.
    pub fn versions_above(
        &self,
        metadata: &mut Metadata,
        location: VersionLocation,
        id: IdKey,
    ) -> Result<Vec<Version>> {
        let Some(present) = self.version_at(location) else { return Ok(Vec::new()) };
        metadata.candidates(id, (Bound::Excluded(present), Bound::Unbounded), self.takes_prereleases(location))
    }
}

/// Finds the first of `count` positions that passes a test. The test is also told which positions come next.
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
            Failure::ReadOnly(_) | Failure::Migration | Failure::MajorPin | Failure::OutOfAttempts => return count,
            Failure::Unmet => PATIENCE / 4,
            Failure::Regression(..) | Failure::Shortfall(_) | Failure::Major => 1,
            Failure::Unsuited(_) => 0,
        };
        let stride = 1 << self.failures.saturating_sub(PATIENCE).min(20);
        (position + stride).min(count - 1).max(position + 1)
    }
}
