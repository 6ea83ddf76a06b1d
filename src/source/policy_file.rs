//! The rules in force, and the file that they come from.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    nuget::{Timestamp, text},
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
    /// Its file has nothing but blank lines and comments.
    is_empty: bool,
}

pub struct PolicyLoader {
    path: PathBuf,
    clock: Clock,
}

impl PolicyFile {
    pub fn open(path: &Path, clock: &Clock) -> Result<Arc<Self>, String> {
        Self::load(PolicyLoader { path: path.to_owned(), clock: clock.clone() })
    }

    pub fn generation(&self) -> u64 {
        self.peek().generation
    }
}

impl Loader for PolicyLoader {
    const NAME: &'static str = "the policy";
    type Files = FileContent;
    type Value = Policy;

    fn read(&self) -> FileContent {
        read_file(&self.path)
    }

    fn is_broken(policy: &Policy) -> bool {
        policy.is_empty
    }

    fn parse(&self, file: &FileContent, previous: Option<&Policy>) -> Result<Policy, String> {
        let in_file = |mistake: &str| format!("policy.file: {}: {mistake}", self.path.display());
        let content = file.as_ref().map_err(|cause| in_file(cause))?;
        let is_empty =
            text::decode(content).lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#'));
        if is_empty {
            // As when the command in `render > policy.toml` fails.
            if previous.is_some_and(|previous| !previous.is_empty) {
                return Err(in_file(r#"it is empty; to lift the rules, write mode = "report""#));
            }
            tracing::warn!("{}", in_file("it is empty, so every package is allowed"));
        }
        let rules = Rules::parse(content)
            .map_err(|mistakes| mistakes.iter().map(|mistake| in_file(mistake)).collect::<Vec<_>>().join("\n"))?;
        if let Some(advice) = rules.advice() {
            tracing::warn!("{}", in_file(&advice));
        }
        let generation = previous.map_or(0, |previous| previous.generation + 1);
        Ok(Policy { rules, generation, loaded: self.clock.now(), is_empty })
    }
}
