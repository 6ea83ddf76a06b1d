//! Makes a plan's changes in the text of its files, and reads the result back before anything is written.

mod layout;
mod write;

use std::{
    collections::{BTreeMap, HashSet},
    io,
    ops::Range,
    path::{Path, PathBuf},
    rc::Rc,
};

use super::{
    editable::Editable,
    plan::{Action, NewReference, Plan},
    workspace::{Member, Workspace},
};
use crate::{
    nuget::{Version, VersionRange},
    projects::{
        formats::Origin,
        msbuild::{self, File, ItemKind, Lookup, ReadError, Unreadable, parse_xml},
    },
    sorting::Order,
};
use layout::NewItem;
pub use write::WriteError;

/// Why a file cannot be changed.
#[derive(Debug, thiserror::Error)]
pub enum EditError {
    #[error("a project's file was not found")]
    NoProjectFile,
    #[error("{0}: it is outside the repository")]
    OutsideRepository(PathBuf),
    #[error("{0}: it was changed while the plan was being made; restore, and plan again")]
    ChangedMeanwhile(PathBuf),
    #[error("{0}: it cannot be edited: {1}")]
    NotXml(PathBuf, Unreadable),
    #[error("{0}: it cannot be edited: two changes overlap")]
    Overlap(PathBuf),
    #[error("{path}: a new reference to {id} would not take effect for {alias}")]
    WithoutEffect { path: PathBuf, id: String, alias: String },
    #[error(transparent)]
    Unreadable(#[from] ReadError),
    #[error("{0}: it is read-only")]
    ReadOnly(PathBuf),
    #[error("{0}: it cannot be written: {1}")]
    NotWritten(PathBuf, io::Error),
}

/// The files that a plan changes, as they were read and as they are to be.
pub struct Edits(Vec<Rewrite>);

struct Rewrite {
    file: Rc<File>,
    after: Vec<u8>,
}

/// Text to stand in place of a range, which is empty for an insertion.
struct Splice {
    range: Range<usize>,
    text: String,
}

struct Pending {
    file: Rc<File>,
    splices: Vec<Splice>,
    items: Vec<NewItem>,
}

impl Workspace {
    /// Works out the new bytes of each file, and writes nothing.
    pub fn edits(&self, plan: &Plan) -> Result<Edits, EditError> {
        let mut seen = HashSet::new();
        let actions = plan.changes.iter().flat_map(|change| change.actions.iter().map(|it| (it, &change.comment)));
        let actions: Vec<_> = actions.filter(|(action, _)| seen.insert(*action)).collect();
        let mut files: BTreeMap<&Path, Pending> = BTreeMap::new();
        for (action, comment) in &actions {
            let file = self.writable_file_for(action)?;
            let pending = files.entry(&file.real_path).or_insert_with(|| Pending {
                file: file.clone(),
                splices: Vec::new(),
                items: Vec::new(),
            });
            if pending.file.text != file.text {
                return Err(EditError::ChangedMeanwhile(file.path.clone()));
            }
            match action {
                Action::Set { declaration, version } => {
                    let written = &self.declarations[*declaration];
                    let brackets = Editable::parse(written.text()).and_then(|editable| editable.brackets);
                    let text = brackets.map_or_else(|| version.to_string(), |brackets| brackets.around(version));
                    pending.splices.push(Splice { range: written.span.clone(), text });
                }
                Action::AddCentral { id, version, .. } => pending.items.push(NewItem::central(id, version, comment)),
                Action::AddReference { reference, .. } => pending.items.push(NewItem::reference(reference, comment)),
            }
        }
        let edits = Edits(files.into_values().map(Pending::rewrite).collect::<Result<_, _>>()?);
        let drafts = edits.0.iter().map(|rewrite| (rewrite.file.real_path.clone(), rewrite.after.clone()));
        let files = msbuild::Files::with_drafts(drafts.collect());
        for (action, _) in actions {
            if let Action::AddReference { project, reference } = action {
                read_back(&files, self.projects[*project].as_ref().ok_or(EditError::NoProjectFile)?, reference)?;
            }
        }
        Ok(edits)
    }

    fn writable_file_for(&self, action: &Action) -> Result<&Rc<File>, EditError> {
        let file = self.file_for(action).ok_or(EditError::NoProjectFile)?;
        if self.may_write(file) { Ok(file) } else { Err(EditError::OutsideRepository(file.path.clone())) }
    }
}

/// Checks that the edited project has the new reference at its version, in every framework that it is for.
fn read_back(files: &msbuild::Files, member: &Member, reference: &NewReference) -> Result<(), EditError> {
    let project = files.project(&member.file.path)?;
    for alias in &member.aliases {
        let is_meant = reference.frameworks.is_empty() || reference.frameworks.contains(alias);
        let has_version = |version: &Version| {
            let range = version.to_string().parse().unwrap_or(VersionRange::ALL);
            matches!(project.find_version(&reference.id, Origin::Version, Some(alias), &range), Lookup::At(_))
        };
        let is_there = project.mentioned_ids(ItemKind::PackageReference, Some(alias)).contains(&reference.id.as_str());
        if is_meant && !(is_there && reference.version.as_ref().is_none_or(has_version)) {
            let path = member.file.path.clone();
            return Err(EditError::WithoutEffect { path, id: reference.id.clone(), alias: alias.clone() });
        }
    }
    Ok(())
}

impl Pending {
    fn rewrite(mut self) -> Result<Rewrite, EditError> {
        let before = &self.file.text;
        let failed = |cause| EditError::NotXml(self.file.path.clone(), cause);
        self.splices.extend(layout::insertions(&parse_xml(before).map_err(failed)?, self.items));
        self.splices.order_by_key(|splice| splice.range.start);
        let mut after = String::new();
        let mut copied_to = 0;
        for Splice { range, text } in &self.splices {
            after += before.get(copied_to..range.start).ok_or_else(|| EditError::Overlap(self.file.path.clone()))?;
            after += text;
            copied_to = range.end;
        }
        after += &before[copied_to..];
        parse_xml(&after).map_err(failed)?;
        Ok(Rewrite { after: self.file.encoding.encode(&after), file: self.file })
    }
}

impl Edits {
    pub fn file_count(&self) -> usize {
        self.0.len()
    }
}
