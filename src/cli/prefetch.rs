//! `nuget-gateway prefetch`: asks a gateway for all that a restore and an audit of some projects will ask for.

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressStyle};

use super::{
    arguments::{Projects, tell_what_is_not_checked},
    output::{CommandError, Exit, counted, print, printable, tell},
    remote::{Remote, own_settings},
};
use crate::{
    projects::{
        formats::Kind,
        prefetch::{self, Fetcher, Tally},
        repository::Repository,
    },
    settings::Sources,
};

pub async fn run(projects: &Projects, sources: &Sources) -> Result<Exit, CommandError> {
    let repository = projects.read()?;
    tell_what_is_not_checked(&repository);
    warn_of_unnamed_packs(&repository);
    let mut room = u64::MAX;
    let remote = match projects.gateway(sources)? {
        Some(url) => Remote::at(url)?,
        None => {
            let settings = own_settings(sources)?;
            if !settings.store.enabled {
                return Err("store.enabled is false, so nothing would be kept".into());
            }
            room = settings.store.max_size.0;
            Remote::start(settings).await?
        }
    };
    if let Some(gateway) = &remote.own {
        // An earlier run may have left entries on disk that never reached the bucket.
        gateway.store().upload_what_is_read();
    }
    let style = ProgressStyle::with_template("{msg:13} {wide_bar} {pos}/{len}")?;
    let fetcher = Fetcher::new(&remote.client, ProgressBar::new(0).with_style(style));
    let fetched = prefetch::fetch_all(&fetcher, &repository).await;
    let tally = fetcher.finish();
    let kept = check_kept(&remote).await;
    remote.stop().await;

    fetched?;
    print_tally(&tally)?;
    kept?;
    if tally.bytes > room {
        return Err("that is more than store.max_size, so not all was kept".into());
    }
    if !repository.is_all_read() || repository.has_failed_restore() {
        return Ok(Exit::Failed);
    }
    let lacks_something = tally.missing.values().any(|missing| missing.matters);
    Ok(if lacks_something { Exit::Findings } else { Exit::Clean })
}

/// Warns of projects with no assets file, which alone names the packs that the SDK adds. `packages.config` needs none.
fn warn_of_unnamed_packs(repository: &Repository) {
    for project in repository.projects.iter().filter(|project| project.not_checked.is_none()) {
        let best = project.inputs.first();
        if best.is_some_and(|best| matches!(best.kind, Kind::Assets | Kind::PackagesConfig)) {
            continue;
        }
        let path = best.map_or(project.path(), |best| &best.path).display();
        let advice = "restore the project first, so that obj/project.assets.json does";
        tell("warning", format!("{path}: it does not name targeting packs, which a restore may need; {advice}"));
    }
}

/// Checks that the store kept everything. A gateway that runs elsewhere looks after its own store.
async fn check_kept(remote: &Remote) -> Result<(), CommandError> {
    let Some(gateway) = &remote.own else { return Ok(()) };
    if !gateway.store().finish_uploads().await {
        return Err("the bucket could not be written, so not all was kept".into());
    }
    if gateway.store().has_ever_failed() {
        return Err("the store could not be written, so not all was kept".into());
    }
    Ok(())
}

fn print_tally(tally: &Tally) -> Result<(), CommandError> {
    let packages = counted(tally.packages, "package");
    let documents = counted(tally.documents, "document");
    print(&format!("Fetched {packages} ({}) and {documents}.\n", ByteSize(tally.bytes)))?;
    for (what, missing) in &tally.missing {
        let verb = if missing.matters { "Could not fetch" } else { "Skipped" };
        print(&(printable(&format!("{verb} {what}: {}", missing.cause)) + "\n"))?;
    }
    Ok(())
}
