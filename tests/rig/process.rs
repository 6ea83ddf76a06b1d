//! The real binary, for what only a process has: arguments, an environment, signals, logs and a size.

use std::{
    env,
    ffi::OsString,
    fs,
    ops::Deref,
    path::Path,
    process::{ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use super::{Client, Pairs, eventually};

/// The one that cargo built, unless `NUGET_GATEWAY_BINARY` names another, such as the one that ships.
pub fn binary() -> OsString {
    env::var_os("NUGET_GATEWAY_BINARY").unwrap_or_else(|| env!("CARGO_BIN_EXE_nuget-gateway").into())
}

pub fn command(arguments: &[&str], environment: Pairs<'_>) -> Command {
    let mut command = Command::new(binary());
    command.args(arguments).env_clear().envs(environment.iter().copied()).kill_on_drop(true);
    command
}

pub struct Process {
    child: Child,
    log: NamedTempFile,
    client: Client,
}

impl Process {
    pub async fn start(upstream: &str, dir: &Path, environment: Pairs<'_>) -> Self {
        let any = "127.0.0.1:0";
        let arguments =
            ["--upstream", upstream, "--data-dir", dir.to_str().unwrap(), "--listen", any, "--mcp-listen", any];
        Self::spawn(command(&arguments, environment)).await
    }

    pub async fn spawn(command: Command) -> Self {
        Self::spawn_logging_to(command, None).await
    }

    /// With `stderr`, `log` stays empty.
    pub async fn spawn_logging_to(mut command: Command, stderr: Option<Stdio>) -> Self {
        let log = NamedTempFile::new().unwrap();
        let stderr = stderr.unwrap_or_else(|| log.reopen().unwrap().into());
        let mut child = command.stdout(Stdio::piped()).stderr(stderr).spawn().unwrap();
        let mut banner = BufReader::new(child.stdout.take().unwrap()).lines();
        while let Some(line) = banner.next_line().await.unwrap() {
            if let Some(url) = line.trim().strip_prefix("Start page") {
                return Self { child, log, client: Client::new(url.trim().trim_end_matches('/')) };
            }
        }
        panic!("it did not start: {}", fs::read_to_string(log).unwrap());
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub async fn logged(&self, text: &str) {
        eventually(text, async || self.log().contains(text)).await;
    }

    pub fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    pub fn terminate(&self) {
        self.signal(Signal::TERM);
    }

    /// As Ctrl+C does.
    pub fn interrupt(&self) {
        self.signal(Signal::INT);
    }

    pub fn hang_up(&self) {
        self.signal(Signal::HUP);
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.id() as i32).unwrap(), signal).unwrap();
    }

    pub async fn kill(&mut self) {
        self.child.kill().await.unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        self.child.wait().await.unwrap()
    }
}

/// Resident memory at its highest so far. Linux only.
pub fn peak_memory_mib(process: u32) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}

impl Deref for Process {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
