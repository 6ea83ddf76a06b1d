//! The arguments that the commands on projects share.

use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
pub struct Projects {
    /// Dependency files, or folders to search for them
    #[arg(value_name = "PATH", default_value = ".")]
    pub paths: Vec<PathBuf>,
    /// A running gateway to use, with its token in NUGET_GATEWAY_TOKEN [default: start one in this process]
    #[arg(long, value_name = "URL")]
    pub gateway: Option<url::Url>,
}
