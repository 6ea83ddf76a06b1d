//! The command line.

mod arguments;
mod audit;
mod check_config;
mod fix;
mod output;
mod prefetch;
mod remote;
mod serve;

use std::{ffi::OsString, path::PathBuf, process::ExitCode};

use clap::{
    CommandFactory, FromArgMatches, Parser, Subcommand,
    error::{ContextKind, ContextValue},
};

use crate::{
    StartError, api,
    runtime::crypto,
    settings::{Settings, Sources},
    telemetry,
};
use arguments::Projects;
use output::{CommandError, Exit, print, tell};

const EXAMPLES: &str = "\
Examples:
  Serve nuget.org on 127.0.0.1:8080:
    nuget-gateway
  Try a settings file, and then serve with it:
    nuget-gateway check-config --config gateway.toml --connect
    nuget-gateway --config gateway.toml
  Serve on every address, and require a token:
    NUGET_GATEWAY__AUTH__TOKENS=a-long-secret nuget-gateway --listen :8080
  Log each request to upstream:
    NUGET_GATEWAY__LOG__LEVEL=info,nuget_gateway=debug nuget-gateway
  Check the repository in this folder for vulnerable packages:
    nuget-gateway audit";

/// A caching gateway in front of nuget.org or any NuGet V3 feed. With no command, it serves.
///
/// A flag beats the environment (NUGET_GATEWAY__CACHE__TTL=30s), which beats the file.
/// `check-config` lists every setting.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// A TOML settings file
    #[arg(long, global = true, value_name = "FILE", env = "NUGET_GATEWAY_CONFIG")]
    config: Option<OsString>,
    /// Where REST and the NuGet source listen; 8080 is loopback, and :8080 is every address [default: 127.0.0.1:8080]
    #[arg(long, global = true, value_name = "ADDRESS")]
    listen: Option<String>,
    /// Where the MCP server listens [default: 127.0.0.1:9090]
    #[arg(long, global = true, value_name = "ADDRESS")]
    mcp_listen: Option<String>,
    /// The base of every link [default: each request's own scheme and Host]
    #[arg(long, global = true, value_name = "URL")]
    public_url: Option<String>,
    /// The service index of a V3 feed [default: nuget.org's]
    #[arg(long, global = true, value_name = "URL")]
    upstream: Option<String>,
    /// Never contact upstream: serve what is cached
    #[arg(long, global = true)]
    offline: bool,
    /// The disk store's folder [default: the user's cache directory]
    #[arg(long, global = true, value_name = "DIR")]
    data_dir: Option<String>,
    /// A TOML file of rules on which packages may be downloaded
    #[arg(long, global = true, value_name = "FILE")]
    policy: Option<String>,
}

#[derive(Subcommand)]
enum Command {
    /// Validate the settings and print them, with secrets masked
    CheckConfig {
        /// Also try each feed with its credentials, and the bucket; exit with 1 if one fails
        #[arg(long)]
        connect: bool,
    },
    /// Print the OpenAPI document
    Openapi,
    /// Exit with 0 if the gateway at server.listen is ready
    Health,
    /// Check projects for vulnerable and blocked packages
    ///
    /// Exits with 0 if they are clean, 1 if there are findings, and 2 if they could not be checked.
    Audit(audit::Arguments),
    /// Plan the smallest change that clears these projects, and with --apply make it
    ///
    /// Exits with 0 if no finding remains in the files as they now are, 1 if some do, and 2 if it could not plan or
    /// write. A plan is checked for restore, and not for compiling or behaviour.
    Fix(fix::Arguments),
    /// Fill the store, so that these projects restore with --offline
    ///
    /// Exits with 0 if they will, 1 if something is missing, and 2 if it could not run or a restore had failed.
    Prefetch(Projects),
}

/// Runs the `nuget-gateway` command with this process's arguments and environment.
pub fn main() -> ExitCode {
    let cli = Cli::read();
    crypto::install_default();
    let sources = cli.sources();
    let result = match &cli.command {
        None => block_on(serve::serve(&sources)),
        Some(Command::CheckConfig { connect }) => block_on(check_config::run(&sources, *connect)),
        Some(Command::Health) => block_on(serve::health(&sources)),
        Some(Command::Openapi) => print(&api::openapi_json()),
        Some(Command::Prefetch(projects)) => return on_projects(prefetch::run(projects, &sources), &sources),
        Some(Command::Fix(arguments)) => return on_projects(fix::run(arguments, &sources), &sources),
        Some(Command::Audit(arguments)) => return on_projects(audit::run(arguments, &sources), &sources),
    };
    if let Err(error) = result {
        tell("error", error);
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// Runs a command on projects. Its own steps are logged too, so logs start even if it calls a running gateway.
fn on_projects(command: impl Future<Output = Result<Exit, CommandError>>, sources: &Sources) -> ExitCode {
    let flush_logs = Settings::load(sources).ok().map(|settings| telemetry::init_logs(&settings.log));
    let result = block_on(command);
    drop(flush_logs);
    let exit = result.unwrap_or_else(|error| {
        tell("error", error);
        Exit::Failed
    });
    ExitCode::from(exit as u8)
}

/// The global flags that each command's help hides, since the command takes them and has no use for them.
const UNUSED_FLAGS: [(&str, &[&str]); 3] = [
    ("audit", &["listen", "mcp_listen", "public_url"]),
    ("fix", &["listen", "mcp_listen", "public_url"]),
    ("prefetch", &["listen", "mcp_listen", "public_url", "offline"]),
];

impl Cli {
    fn read() -> Self {
        let mut parser = Self::command();
        for (name, unused) in UNUSED_FLAGS {
            let flags = parser.get_arguments().filter(|flag| unused.contains(&flag.get_id().as_str()));
            let hidden: Vec<_> = flags.map(|flag| flag.clone().hide(true)).collect();
            if let Some(command) = parser.find_subcommand_mut(name) {
                *command = std::mem::take(command).args(hidden);
            }
        }
        let parsed = parser.try_get_matches().and_then(|matches| Self::from_arg_matches(&matches));
        parsed.unwrap_or_else(|error| with_advice(error).exit())
    }

    fn sources(&self) -> Sources {
        let flags = [
            ("server.listen", self.listen.clone()),
            ("mcp.listen", self.mcp_listen.clone()),
            ("server.public_url", self.public_url.clone()),
            ("upstream.url", self.upstream.clone()),
            ("upstream.offline", self.offline.then(|| "true".to_owned())),
            ("policy.file", self.policy.clone()),
            ("store.dir", self.data_dir.clone()),
        ];
        let text = |text: OsString| text.to_string_lossy().into_owned();
        Sources {
            file: self.config.clone().map(PathBuf::from),
            environment: std::env::vars_os().map(|(name, value)| (text(name), text(value))).collect(),
            flags: flags.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect(),
        }
    }
}

/// Adds the cure to the errors that people get from guessing how other servers are run.
fn with_advice(mut error: clap::Error) -> clap::Error {
    let guess =
        error.get(ContextKind::InvalidSubcommand).or(error.get(ContextKind::InvalidArg)).map(ToString::to_string);
    let advice = match guess.as_deref() {
        Some("serve" | "start" | "run" | "server") => "to serve, run nuget-gateway with no command",
        Some("--log-level" | "--log" | "--verbose" | "--debug" | "-v") => serve::LOG_LEVEL_ADVICE,
        Some("--token" | "--tokens") => "a server takes NUGET_GATEWAY__AUTH__TOKENS, and a command NUGET_GATEWAY_TOKEN",
        _ => return error,
    };
    error.remove(ContextKind::SuggestedSubcommand);
    error.remove(ContextKind::SuggestedArg);
    error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![advice.into()]));
    error
}

fn block_on<T, E: From<StartError>>(task: impl Future<Output = Result<T, E>>) -> Result<T, E> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(StartError::single)?.block_on(task)
}
