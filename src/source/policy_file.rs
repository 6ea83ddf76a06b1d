//! The rules in force, and the file that they come from.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    nuget::Timestamp,
    policy::Rules,
    runtime::{
        Clock,
        reload::{FileContent, Loader, Reloading, read_file},
    },
};

pub type PolicyFile = Reloading<PolicyLoader>;

pub struct Policy {
    pub rules: Rules,
    pub generation: u64,
    pub loaded: Timestamp,
}

pub struct PolicyLoader {
    path: PathBuf,
    clock: Clock,
}

impl PolicyFile {
    pub fn open(path: &Path, clock: &Clock) -> Result<Arc<Self>, String> {
        Self::load(PolicyLoader { path: path.to_owned(), clock: clock.clone() })
    }

    pub fn check(path: &Path) -> Result<(), String> {
        Self::open(path, &Clock::system()).map(drop)
    }

    pub fn generation(&self) -> u64 {
        self.peek().generation
    }
}

impl Loader for PolicyLoader {
    const NAME: &'static str = "the policy";
    type Files = FileContent;
    type Value = Policy;

    fn paths(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }

    fn read(&self) -> FileContent {
        read_file(&self.path)
    }

    fn parse(&self, file: &FileContent, previous: Option<&Policy>) -> Result<Policy, String> {
        let in_file = |mistake: &String| format!("policy.file: {}: {mistake}", self.path.display());
        let content = file.as_ref().map_err(in_file)?;
        let rules =
            Rules::parse(content).map_err(|mistakes| mistakes.iter().map(in_file).collect::<Vec<_>>().join("\n"))?;
        let generation = previous.map_or(0, |previous| previous.generation + 1);
        Ok(Policy { rules, generation, loaded: self.clock.now() })
    }
}
