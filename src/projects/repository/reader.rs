//! Reads what a search found, one file at a time, and hands each file to its project.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    rc::Rc,
};

use super::{
    Exclusion, Input, NotChecked, Project, Provenance, Repository,
    coverage::OwnFile,
    input::Reading,
    owners::{self, Evidence, OwnerKey, Owners},
    paket, paths, restores,
    search::{self, Candidate, Found},
    selection::Selection,
};
use crate::{
    nuget::text,
    projects::{
        formats::{DependencyFile, Kind, Library, PackageIdentity, Usage, file_based_app},
        msbuild::{self, ItemKind, ReadError, Unreadable},
    },
    sorting::Order,
};

/// How much of a source file is read. Directives stand before its code, with only comments before them.
const SOURCE_HEAD: u64 = 16 * 1024;

#[derive(Default)]
struct Reader {
    repository: Repository,
    owners: Owners,
    /// The absolute paths of the folders into which NuGet unpacks packages.
    package_folders: HashSet<PathBuf>,
    /// The absolute paths of the files that were taken up, since the folders that are searched may overlap.
    seen: HashSet<PathBuf>,
    unreadable: Vec<(PathBuf, Kind)>,
    /// The absolute paths of the files that named packages, or should have.
    sources_of_packages: Vec<PathBuf>,
}

/// Reads dependency files, and finds those of folders, solutions and projects.
///
/// What cannot be read is noted, and the rest goes on.
pub fn read(paths: &[PathBuf], excluded: &[Exclusion]) -> Repository {
    let (selection, found) = Selection::search(paths, excluded);
    let mut reader = Reader::default();
    reader.owners.given = paths.iter().map(|path| paths::absolute(path)).collect();
    reader.package_folders.extend(std::env::var_os("NUGET_PACKAGES").map(|folder| paths::absolute(folder.as_ref())));
    reader.read_all(found);
    reader.read_sdks_outside_search(excluded);
    for folder in &selection.folders {
        reader.expect_packages_in(folder);
    }
    let mut repository = reader.finish();
    selection.keep_selected(&mut repository.projects);
    repository.errors.extend(selection.unrestored(&repository.projects).into_iter().map(lacks_dependency_files));
    repository
}

fn lacks_dependency_files(path: &Path) -> String {
    format!("{}: it has no dependency file; `dotnet restore` writes obj/project.assets.json", path.display())
}

impl Reader {
    fn read_all(&mut self, found: Found) {
        self.repository.errors = found.errors;
        let mut candidates = self.unseen(found.dependency_files, |candidate| &candidate.path);
        candidates.order_by_key(|candidate| candidate.expected);
        let (first, rest) = candidates.split_at(candidates.partition_point(|it| it.expected <= Some(Kind::Assets)));

        // Assets files say where the packages are, and so what else to skip.
        let mut early: Vec<_> = first.iter().filter_map(|candidate| self.read_input(candidate)).collect();
        for path in self.unseen(found.msbuild_files, |path| path) {
            self.read_msbuild_file(path);
        }
        self.read_source_files(found.source_files);
        // The better kinds of files give the projects the names by which the later ones are matched.
        for kind in Kind::ALL {
            for input in early.extract_if(.., |input| input.kind == kind) {
                self.assign(input);
            }
            for candidate in rest.iter().filter(|candidate| candidate.expected == Some(kind)) {
                if let Some(input) = self.read_input(candidate) {
                    self.assign(input);
                }
            }
        }
    }

    /// Drops the files that were taken up before, and sorts the rest by path.
    fn unseen<T>(&mut self, mut files: Vec<T>, path_of: impl Fn(&T) -> &PathBuf) -> Vec<T> {
        files.retain(|file| self.seen.insert(paths::absolute(path_of(file))));
        files.order_by(|a, b| path_of(a).cmp(path_of(b)));
        files
    }

    /// Reads the SDKs of the projects that no search met, as when a command is given only an assets file.
    fn read_sdks_outside_search(&mut self, excluded: &[Exclusion]) {
        let mut found = Found::default();
        for file in self.owners.files_outside_search() {
            found.add_inherited(paths::folder_of(file), excluded);
            found.msbuild_files.push(file.clone());
        }
        for candidate in self.unseen(found.dependency_files, |candidate| &candidate.path) {
            let global_json = self.read_input(&candidate);
            self.repository.shared.extend(global_json);
        }
        for path in self.unseen(found.msbuild_files, |path| path) {
            self.read_sdks_of(&path);
        }
    }

    fn is_in_package(&self, path: &Path) -> bool {
        let key = paths::absolute(path);
        key.ancestors().any(|folder| self.package_folders.contains(folder) && search::is_in_package(&key, folder))
    }

    fn read_input(&mut self, candidate: &Candidate) -> Option<Input> {
        let path = &candidate.path;
        if candidate.expected.is_some() && self.is_in_package(path) {
            return None;
        }
        match Input::read(candidate) {
            Ok(Reading::Read(input)) => {
                self.sources_of_packages.push(paths::absolute(path));
                self.learn_package_folders(&input);
                return Some(*input);
            }
            Ok(Reading::Skipped(why)) => self.warn(path, format!("skipped: {why}")),
            Ok(Reading::NamesNoPackages) => {}
            Err(cause) => self.note_unreadable(candidate, cause),
        }
        None
    }

    fn note_unreadable(&mut self, Candidate { path, expected }: &Candidate, cause: impl std::fmt::Display) {
        self.sources_of_packages.push(paths::absolute(path));
        let error = format!("{}: {cause}", path.display());
        let is_leftover = *expected == Some(Kind::Assets) && owners::is_beside_no_project(path);
        if is_leftover || Provenance::by_checkout(path, &self.owners.given) != Provenance::Written {
            self.repository.errors_elsewhere.insert(error.clone());
        }
        self.repository.errors.push(error);
        let kind = expected.or_else(|| search::kind_by_name(&paths::lower_name(path)));
        self.unreadable.extend(kind.filter(|kind| *kind <= Kind::Paket).map(|kind| (path.clone(), kind)));
    }

    fn learn_package_folders(&mut self, assets: &Input) {
        for written in &assets.restore.package_folders {
            self.package_folders.insert(paths::absolute(written.as_ref()));
            if let Some(output) = &assets.restore.output_path {
                let moved = paths::moved(written, output, paths::folder_of(&assets.path));
                self.package_folders.insert(paths::absolute(&moved));
            }
        }
    }

    fn read_msbuild_file(&mut self, path: PathBuf) {
        if self.is_in_package(&path) {
            return;
        }
        let file = self.read_sdks_of(&path);
        let has_references = file.as_ref().is_some_and(|file| file.has(ItemKind::PackageReference));
        if paths::is_dotnet_project(&path) || paths::is_any_project(&path) && has_references {
            let stem = paths::lower_stem(&path);
            let mut project = Project::unrestored(Some(path));
            let assembly_name = file.and_then(|file| file.assembly_name().map(str::to_lowercase));
            project.names.extend(assembly_name.map(|name| name.replace("$(msbuildprojectname)", &stem)));
            self.owners.add(project);
        }
    }

    /// Adds the SDKs that an MSBuild file takes from NuGet, and returns the file if it can be read.
    fn read_sdks_of(&mut self, path: &Path) -> Option<Rc<msbuild::File>> {
        let file = match self.repository.msbuild_files.file(path) {
            Ok(file) => file,
            Err(ReadError { cause: Unreadable::OtherXml, .. }) => return None,
            Err(error) => {
                self.repository.gaps.insert(format!("{error}; so the SDKs that it names are not checked"));
                return None;
            }
        };
        let from_nuget = file.sdks.iter().filter(|sdk| !sdk.name.is_empty() && !sdk.version.is_empty());
        self.add_sdks(path, from_nuget.map(|sdk| Library::package(&sdk.name, &sdk.version, sdk.line)).collect());
        Some(file)
    }

    /// Looks for file-based apps. A file that a project compiles cannot be one, so most are never opened.
    fn read_source_files(&mut self, mut sources: Vec<PathBuf>) {
        let project_files = self.owners.projects.iter().filter_map(|project| project.file.as_deref());
        let compiles_all =
            |path: &&Path| self.repository.msbuild_files.file(path).is_ok_and(|it| it.compiles_every_source());
        let compiled: HashSet<_> = project_files.filter(compiles_all).map(paths::folder_of).collect();
        sources.retain(|source| !source.ancestors().any(|folder| compiled.contains(folder)));
        for path in self.unseen(sources, |path| path) {
            self.read_source_file(path);
        }
    }

    fn read_source_file(&mut self, path: PathBuf) {
        let directives = match head_of(&path) {
            Ok(head) => file_based_app::read(&text::decode(&head)),
            Err(cause) => return self.warn(&path, cause),
        };
        let is_app = !directives.packages.is_empty() || !directives.sdks.is_empty();
        if !is_app || self.is_in_package(&path) {
            return;
        }
        self.add_sdks(&path, directives.sdks);
        let mut app = Project::unrestored(Some(path));
        app.directives = Some(directives.packages);
        app.not_checked = Some(NotChecked::FileBasedApp);
        self.owners.add(app);
    }

    fn add_sdks(&mut self, path: &Path, mut sdks: Vec<Library>) {
        sdks.retain(|sdk| {
            let version = sdk.version().cloned().unwrap_or_default();
            let is_plain = PackageIdentity::new(sdk.id.clone(), version.clone()).is_ok();
            if !is_plain {
                let gap = format!("the SDK {}/{version} is left out, since only MSBuild can read that", sdk.id);
                self.repository.gaps.insert(format!("{}: {gap}", path.display()));
            }
            is_plain
        });
        if !sdks.is_empty() {
            self.sources_of_packages.push(paths::absolute(path));
            self.repository.shared.extend(Input::of(path, DependencyFile::of_direct(Kind::Sdks, sdks)));
        }
    }

    fn assign(&mut self, mut input: Input) {
        let owner = match input.kind {
            Kind::Assets => self.owners.of_assets(&input),
            Kind::PackagesConfig | Kind::Lock => self.owner_beside(&input),
            Kind::Deps => match self.owners.of_deps(&input) {
                (owner, Evidence::InOwnOutput | Evidence::Copied | Evidence::InUnnamedOutput) => owner,
                // The file may not be the project's own, so it only adds to the findings.
                (owner, Evidence::SameNameElsewhere | Evidence::AmongOtherFiles) => {
                    return self.owners.projects[owner].additions.push(input);
                }
            },
            Kind::Paket | Kind::Tools | Kind::Sdks => return self.repository.shared.push(input),
        };
        let project = &mut self.owners.projects[owner];
        let mut doubt = None;
        if input.kind != Kind::Deps || !project.has_graph() {
            doubt = project.doubt_about(&input, &self.repository.msbuild_files).unwrap_or_else(|cause| {
                self.repository.gaps.insert(format!("{cause}; so it is not known whether the restore is up to date"));
                None
            });
        } else if !input.is_named {
            // Only its runtimes will count, and a repository can have thousands of builds.
            input.packages.retain(|package| package.usage == Usage::Bundled);
            input.packages.shrink_to_fit();
        }
        project.names.extend(input.restore.project_name.as_deref().map(str::to_lowercase));
        project.gathered.push(OwnFile { input, doubt });
        self.owners.learn_names(owner);
    }

    /// Finds the project for a file in its folder. Of several, it is the one whose references the file has.
    fn owner_beside(&mut self, input: &Input) -> OwnerKey {
        let candidates = self.owners.candidates_for(input);
        let agrees = |owner: &OwnerKey| {
            self.owners.projects[*owner]
                .doubt_about(input, &self.repository.msbuild_files)
                .is_ok_and(|doubt| doubt.is_none())
        };
        let owner = match candidates[..] {
            [] | [_] => None,
            _ => candidates.iter().copied().find(agrees),
        };
        let owner = owner.or(candidates.first().copied());
        owner.unwrap_or_else(|| self.owners.fileless_in(paths::folder_of(&input.path)))
    }

    fn expect_packages_in(&mut self, folder: &Path) {
        let key = paths::absolute(folder);
        if !self.sources_of_packages.iter().any(|file| file.starts_with(&key)) {
            self.repository.errors.push(lacks_dependency_files(folder));
        }
    }

    fn finish(mut self) -> Repository {
        for project in &mut self.owners.projects {
            restores::drop_outdated(project, &self.repository.msbuild_files);
            self.repository.warnings.extend(project.settle());
        }
        paket::assign_locks(&mut self.owners, &mut self.repository.shared);
        for (path, kind) in &self.unreadable {
            self.owners.note_unreadable(path, *kind);
        }
        Repository { projects: self.owners.finish(), ..self.repository }
    }

    fn warn(&mut self, path: &Path, message: impl std::fmt::Display) {
        self.repository.warnings.push(format!("{}: {message}", path.display()));
    }
}

fn head_of(path: &Path) -> io::Result<Vec<u8>> {
    let mut head = Vec::with_capacity(SOURCE_HEAD as usize);
    File::open(path)?.take(SOURCE_HEAD).read_to_end(&mut head)?;
    Ok(head)
}
