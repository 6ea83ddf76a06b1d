//! The files behind a model's keys, and the reasons why some of their versions must not be edited.

use std::{
    cell::RefCell,
    collections::{HashMap, HashSet},
    path::PathBuf,
    rc::Rc,
};

use typed_index_collections::TiVec;

use super::{
    editable::Editable,
    model::{Central, DeclarationKey, FileKey, Model, ProjectKey, Written},
    plan::{Action, Plan},
};
use crate::projects::{
    msbuild::{self, File, ItemKind, Location, Lookup, VersionText},
    repository::Provenance,
};

pub(super) const NOT_PLAIN: &str = "floats or names no lowest version, so it is the owner's choice";

/// The MSBuild files that a plan may change.
#[derive(Default)]
pub struct Workspace {
    /// The real paths of the folders that may be written in.
    roots: Vec<PathBuf>,
    /// Whether each real path that was asked about may be written.
    writable: RefCell<HashMap<PathBuf, bool>>,
    pub(super) declarations: TiVec<DeclarationKey, VersionText>,
    pub(super) central_files: TiVec<FileKey, Rc<File>>,
    pub(super) projects: TiVec<ProjectKey, Option<Member>>,
    /// The declaration at each position of each real path.
    keys: HashMap<(PathBuf, usize), DeclarationKey>,
    /// The properties of each real path that more than versions depend on.
    used_elsewhere: HashMap<PathBuf, HashSet<String>>,
    /// For each real path, an import that is read along with it and could not be followed.
    unread_imports: HashMap<PathBuf, Location>,
}

/// A project whose file was found.
pub(super) struct Member {
    pub file: Rc<File>,
    pub aliases: Vec<String>,
}

impl Workspace {
    pub(super) fn within(roots: &[PathBuf]) -> Self {
        Self { roots: roots.iter().filter_map(|root| root.canonicalize().ok()).collect(), ..Self::default() }
    }

    /// Whether a file is one that people keep in this repository.
    pub(super) fn may_write(&self, file: &File) -> bool {
        let path = &file.real_path;
        *self.writable.borrow_mut().entry(path.clone()).or_insert_with(|| {
            self.roots.iter().any(|root| path.starts_with(root))
                && Provenance::of(path, &self.roots) == Provenance::Written
        })
    }

    /// Turns what the files say of a version into its declaration, or into the reason why it has none.
    pub(super) fn written(&mut self, model: &mut Model, found: Lookup) -> Written {
        let reason = match found {
            Lookup::At(text) => match self.key_of(model, &text) {
                Some(key) => return Written::At(key),
                None => format!("{NOT_PLAIN}, at {}", text.line()),
            },
            Lookup::Unclear { line, candidates } => {
                let reason = format!("is computed or has no single place, at {line}");
                for text in &candidates {
                    self.make_read_only(model, text, &reason);
                }
                reason
            }
            Lookup::Differently(_) | Lookup::Nowhere => "is not written in the project or in a plain import".to_owned(),
        };
        Written::ReadOnly(reason.into())
    }

    /// Describes the files from which a project takes its central versions.
    pub(super) fn central(&mut self, project: &msbuild::Project, pins_transitively: bool) -> Central {
        let home = project.home_of_central_versions().filter(|file| self.may_write(file));
        let shared =
            project.files().filter(|file| !Rc::ptr_eq(file, project.file()) || file.has(ItemKind::PackageVersion));
        Central {
            pins_transitively,
            home: home.map(|file| self.central_file(file)),
            imports: shared.map(|file| self.central_file(file)).collect(),
        }
    }

    /// Makes all that a project reads read-only, and reserves the ids of its central versions.
    pub(super) fn leave_alone(&mut self, model: &mut Model, project: &msbuild::Project) {
        self.note_other_readers(model, project);
        let path = project.file().path.display();
        let reason = format!("is shared with {path}, which must first be restored or named in --exclude");
        for (_, text) in project.versions_of_references() {
            self.make_read_only(model, &text, &reason);
        }
        let ids = project.mentioned_ids(ItemKind::PackageVersion, None);
        let ids: Vec<_> = ids.into_iter().map(|id| model.index.id(id)).collect();
        for file in project.files().filter(|file| !Rc::ptr_eq(file, project.file())) {
            model.reserved_centrally.entry(self.central_file(file)).or_default().extend(&ids);
        }
    }

    /// Notes what reads a project's versions and is in no assets file.
    pub(super) fn note_other_readers(&mut self, model: &mut Model, project: &msbuild::Project) {
        let names = project.properties_used_elsewhere();
        for file in project.files() {
            let defined = names.iter().filter(|name| file.defines(name)).cloned();
            self.used_elsewhere.entry(file.real_path.clone()).or_default().extend(defined);
            if let Some(import) = &project.unread_import {
                self.unread_imports.entry(file.real_path.clone()).or_insert_with(|| import.clone());
            }
        }
        for (id, text) in project.versions_of_references() {
            let Some(key) = self.key_of(model, &text) else { continue };
            let id = model.index.id(id);
            let known = &mut model.declarations[key].possible_ids;
            if !known.contains(&id) {
                known.push(id);
            }
        }
    }

    /// Marks the declarations that must not be edited, once all projects are known.
    pub(super) fn mark_read_only(&self, model: &mut Model) {
        for (text, declaration) in self.declarations.iter().zip(&mut model.declarations) {
            declaration.read_only = self.why_read_only(text).or(declaration.read_only.take());
        }
    }

    fn why_read_only(&self, text: &VersionText) -> Option<String> {
        if !self.may_write(&text.file) {
            return Some(format!("is written outside the repository or by a build, at {}", text.line()));
        }
        let property = text.property.as_ref()?;
        if self.used_elsewhere.get(&text.file.real_path).is_some_and(|names| names.contains(property)) {
            return Some(format!("is a property that more than versions depend on, at {}", text.line()));
        }
        let import = self.unread_imports.get(&text.file.real_path)?;
        Some(format!("is a property, and the import at {import} may read it and cannot be followed"))
    }

    /// The declaration for some text, if that is a version that can be raised.
    fn key_of(&mut self, model: &mut Model, text: &VersionText) -> Option<DeclarationKey> {
        let version = Editable::parse(text.text())?;
        let (path, position) = text.key();
        Some(*self.keys.entry((path.to_owned(), position)).or_insert_with(|| {
            self.declarations.push(text.clone());
            model.declare(version)
        }))
    }

    fn make_read_only(&mut self, model: &mut Model, text: &VersionText, reason: &str) {
        if let Some(key) = self.key_of(model, text) {
            model.declarations[key].read_only.get_or_insert_with(|| reason.to_owned());
        }
    }

    fn central_file(&mut self, file: &Rc<File>) -> FileKey {
        let known = self.central_files.position(|known| known.real_path == file.real_path);
        known.unwrap_or_else(|| self.central_files.push_and_get_key(file.clone()))
    }

    /// The file that an action changes, if that was found.
    pub(super) fn file_for(&self, action: &Action) -> Option<&Rc<File>> {
        match action {
            Action::Set { declaration, .. } => Some(&self.declarations[*declaration].file),
            Action::AddCentral { file, .. } => Some(&self.central_files[*file]),
            Action::AddReference { project, .. } => Some(&self.projects.get(*project)?.as_ref()?.file),
        }
    }

    /// Gives each change its file and line, and puts the changes in that order.
    pub fn locate(&self, plan: &mut Plan) {
        for change in &mut plan.changes {
            let Some(action) = change.actions.first() else { continue };
            change.file = self.file_for(action).map(|file| file.path.to_string_lossy().into_owned());
            if let Action::Set { declaration, .. } = action {
                change.line = Some(self.declarations[*declaration].line().line);
            }
        }
        plan.changes.sort_by_cached_key(|change| {
            (change.file.clone(), change.line.is_none(), change.line, change.id.to_lowercase())
        });
    }
}
