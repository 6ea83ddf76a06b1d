//! Puts a project together from its own file and those that it imports.

use std::{
    collections::HashMap,
    ffi::OsStr,
    path::{Path, PathBuf},
    rc::Rc,
};

use super::{
    Files, Location, Project, ReadError, Section,
    condition::{Condition, Truth, split_outside_brackets},
    file::{File, Import},
    paths,
};

const MAX_IMPORTS: usize = 200;
const MAX_EXPANSIONS: usize = 16;

/// The properties that can make the SDK read other files than the nearest of the usual names.
const REDIRECTS: [&str; 6] = [
    "importdirectorybuildprops",
    "importdirectorybuildtargets",
    "importdirectorypackagesprops",
    "directorybuildpropspath",
    "directorybuildtargetspath",
    "directorypackagespropspath",
];

/// How the paths of MSBuild's and Visual Studio's own files begin.
const OF_MSBUILD: [&str; 5] =
    ["$(msbuildtoolspath", "$(msbuildbinpath", "$(msbuildextensionspath", "$(msbuildsdkspath", "$(vstoolspath"];

struct Reading<'a> {
    files: &'a Files,
    project: Project,
    folder: &'a Path,
    /// The folder that paths are shown from, if the project's own was relative.
    shown_from: Option<PathBuf>,
    /// The conditions under which each file was imported so far. MSBuild reads a file at the first that holds.
    imported: HashMap<PathBuf, Vec<Condition>>,
    /// The files that are being read, the project's own first.
    open: Vec<PathBuf>,
    imports_left: usize,
    /// The imports that could not be followed and are not MSBuild's own, each with its `hook`.
    unread: Vec<(Location, Option<String>)>,
}

pub(super) fn read_project(files: &Files, path: &Path) -> Result<Project, ReadError> {
    let absolute = paths::absolute(path);
    let folder = absolute.parent().unwrap_or(&absolute);
    let file = files.file(path)?;
    let mut reading = Reading {
        files,
        project: Project { file: file.clone(), sections: Vec::new(), has_unread_import: false, unread_import: None },
        folder,
        shown_from: path.is_relative().then(|| paths::absolute(Path::new("."))),
        imported: HashMap::new(),
        open: vec![absolute.clone()],
        imports_left: MAX_IMPORTS,
        unread: Vec::new(),
    };
    reading.add_nearest("Directory.Build.props")?;
    reading.add_nearest("Directory.Packages.props")?;
    reading.add_sections(&file, &absolute, &Condition::Always, &[])?;
    reading.add_nearest("Directory.Build.targets")?;
    Ok(reading.finish())
}

impl Reading<'_> {
    fn add_nearest(&mut self, name: &str) -> Result<(), ReadError> {
        match paths::nearest(self.folder, name) {
            Some(path) => self.add_shared(path, &Condition::Always),
            None => Ok(()),
        }
    }

    fn add_shared(&mut self, path: PathBuf, condition: &Condition) -> Result<(), ReadError> {
        let earlier = self.imported.get(&path).cloned().unwrap_or_default();
        if self.open.contains(&path) || earlier.iter().any(|earlier| earlier.holds(None) == Truth::Yes) {
            return Ok(());
        }
        let Some(imports_left) = self.imports_left.checked_sub(1) else {
            self.project.has_unread_import = true;
            return Ok(());
        };
        self.imports_left = imports_left;
        self.imported.entry(path.clone()).or_default().push(condition.clone());
        let shown = self.shown_from.as_ref().map_or(path.clone(), |from| paths::relative(from, &path));
        self.open.push(path.clone());
        self.add_sections(&self.files.file(&shown)?, &path, condition, &earlier)?;
        self.open.pop();
        Ok(())
    }

    /// Adds a file that is imported under `condition`, and was imported before under the `earlier` ones.
    fn add_sections(
        &mut self,
        file: &Rc<File>,
        path: &Path,
        condition: &Condition,
        earlier: &[Condition],
    ) -> Result<(), ReadError> {
        let is_repeated = !earlier.is_empty();
        let is_first = if is_repeated { Condition::Any(earlier.into()).negated() } else { Condition::Always };
        let is_read = condition.and(is_first);
        let section = |bytes| Section { file: file.clone(), bytes, condition: is_read.clone(), is_repeated };
        let mut start = 0;
        for import in &file.imports {
            self.project.sections.push(section(start..import.at));
            self.follow(file, import, path, condition)?;
            start = import.at;
        }
        self.project.sections.push(section(start..usize::MAX));
        Ok(())
    }

    fn follow(&mut self, file: &File, import: &Import, path: &Path, outer: &Condition) -> Result<(), ReadError> {
        let mut expansions_left = MAX_EXPANSIONS;
        let written = self.expand(&import.path, path, &mut expansions_left);
        let Some(paths) = written.and_then(|written| paths::matching(paths::folder_of(path), &written)) else {
            self.project.has_unread_import = true;
            if !OF_MSBUILD.iter().any(|start| import.path.to_ascii_lowercase().starts_with(start)) {
                self.unread.push((file.line_at(import.at), import.hook.clone()));
            }
            return Ok(());
        };
        let condition = outer.and(import.condition.clone());
        paths.into_iter().try_for_each(|path| self.add_shared(path, &condition))
    }

    /// Fills in each `$(…)` of text that stands in `file`, if all are known for certain.
    fn expand(&self, text: &str, file: &Path, expansions_left: &mut usize) -> Option<String> {
        let mut expanded = String::new();
        let mut rest = text;
        while let Some((before, after)) = rest.split_once("$(") {
            *expansions_left = expansions_left.checked_sub(1)?;
            let end = closing_bracket(after)?;
            expanded += before;
            expanded += &self.evaluate(after[..end].trim(), file, expansions_left)?;
            rest = &after[end + 1..];
        }
        Some(expanded + rest)
    }

    fn evaluate(&self, expression: &str, file: &Path, expansions_left: &mut usize) -> Option<String> {
        let Some((function, arguments)) = expression.split_once('(') else {
            return self.property(&expression.to_ascii_lowercase(), file, expansions_left);
        };
        let mut argument = |text: &str| self.expand(text.trim().trim_matches(['\'', '`', '"']), file, expansions_left);
        let arguments: Vec<_> = split_outside_brackets(arguments.strip_suffix(')')?, ",")
            .into_iter()
            .map(&mut argument)
            .collect::<Option<_>>()?;
        let above = |start: &str, name: &str| paths::nearest(&paths::resolve(paths::folder_of(file), start), name);
        let found = match (function.to_ascii_lowercase().as_str(), &arguments[..]) {
            ("[msbuild]::getpathoffileabove", [name]) => above("", name),
            ("[msbuild]::getpathoffileabove", [name, start]) => above(start, name),
            ("[msbuild]::getdirectorynameoffileabove", [start, name]) => {
                above(start, name).and_then(|path| Some(path.parent()?.to_owned()))
            }
            ("[msbuild]::ensuretrailingslash", [path]) if !path.is_empty() => return Some(format!("{path}/")),
            ("[msbuild]::normalizedirectory", parts) => return Some(format!("{}/", joined(parts)?.to_str()?)),
            ("[msbuild]::normalizepath" | "[system.io.path]::getfullpath" | "[system.io.path]::combine", parts) => {
                Some(joined(parts)?)
            }
            _ => return None,
        };
        Some(found.unwrap_or_default().to_str()?.to_owned())
    }

    fn property(&self, name: &str, file: &Path, expansions_left: &mut usize) -> Option<String> {
        let text = |part: Option<&OsStr>| Some(part?.to_str()?.to_owned());
        match name {
            "msbuildthisfiledirectory" => Some(format!("{}/", file.parent()?.to_str()?)),
            "msbuildthisfile" => text(file.file_name()),
            "msbuildthisfilename" => text(file.file_stem()),
            "msbuildthisfileextension" => Some(format!(".{}", file.extension()?.to_str()?)),
            "msbuildthisfilefullpath" => text(Some(file.as_os_str())),
            "msbuildprojectdirectory" => text(Some(self.folder.as_os_str())),
            "msbuildprojectfile" => text(self.project.file.path.file_name()),
            "msbuildprojectname" => text(self.project.file.path.file_stem()),
            _ => {
                let last = self.project.definitions(name).last()?;
                let section = &self.project.sections[last.position.section];
                if section.condition.and(last.property.condition.clone()).holds(None) != Truth::Yes {
                    return None;
                }
                self.expand(&last.property.value.text, &paths::absolute(&section.file.path), expansions_left)
            }
        }
    }

    fn finish(mut self) -> Project {
        let is_unused_hook = |hook: &Option<String>| hook.as_ref().is_some_and(|name| !self.project.may_set(name));
        self.project.unread_import = self.unread.into_iter().find(|(_, hook)| !is_unused_hook(hook)).map(|(at, _)| at);
        if REDIRECTS.iter().any(|name| self.project.definitions(name).next().is_some()) {
            self.project.has_unread_import = true;
            for section in &mut self.project.sections {
                if !Rc::ptr_eq(&section.file, &self.project.file) {
                    section.condition = Condition::Unknown;
                }
            }
        }
        self.project
    }
}

/// Where the bracket closes that is open as `text` begins.
fn closing_bracket(text: &str) -> Option<usize> {
    let mut depth = 1;
    text.bytes().position(|byte| {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        depth == 0
    })
}

/// Joins parts into a path. The first must be absolute, since MSBuild would start from its own working folder.
fn joined(parts: &[String]) -> Option<PathBuf> {
    let (first, rest) = parts.split_first()?;
    let start = Path::new(first).is_absolute().then(|| paths::resolve(Path::new(""), first))?;
    Some(rest.iter().fold(start, |path, part| paths::resolve(&path, part)))
}
