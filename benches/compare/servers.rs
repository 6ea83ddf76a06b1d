//! The three servers, each on core 0 with a folder of its own.

use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt, process::Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::{
    baseline,
    rig::{Client, binary, eventually, tls},
    upstream::Upstream,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Gateway,
    /// With a second upstream that claims 1,000 patterns.
    GatewayWithPatterns,
    /// With a minimum age and 1,000 deny rules.
    GatewayWithPolicy,
    /// With 100 named tokens, and the download log written to a file as JSON.
    GatewayWithDownloadLog,
    /// An earlier release of the gateway.
    Baseline,
    Nginx,
    Varnish,
}

impl Kind {
    pub fn is_gateway(self) -> bool {
        !matches!(self, Self::Nginx | Self::Varnish)
    }
}

pub struct Server {
    pub kind: Kind,
    pub client: Client,
    child: std::process::Child,
    _dir: TempDir,
}

impl Server {
    pub async fn start(kind: Kind, upstream: &Upstream) -> Self {
        Self::listen(kind, upstream, false).await
    }

    /// `None` if no earlier release was named.
    pub async fn baseline(upstream: &Upstream) -> Option<Self> {
        baseline::binary()?;
        Some(Self::start(Kind::Baseline, upstream).await)
    }

    pub async fn listen(kind: Kind, upstream: &Upstream, is_secure: bool) -> Self {
        let listen = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let dir = TempDir::new().unwrap();
        // Under root, the peers' workers run as another user.
        fs::set_permissions(&dir, fs::Permissions::from_mode(0o755)).unwrap();
        let (path, config) = (dir.path().to_str().unwrap(), format!("{}/config", dir.path().display()));
        let [_, cert, key] = tls::write_pem_files(dir.path());
        let mut command = std::process::Command::new("taskset");
        command.args(["-c", "0"]).stdout(Stdio::null());
        match kind {
            Kind::Gateway
            | Kind::GatewayWithPatterns
            | Kind::GatewayWithPolicy
            | Kind::GatewayWithDownloadLog
            | Kind::Baseline => {
                let program = if kind == Kind::Baseline { baseline::binary().unwrap() } else { binary() };
                command.arg(program).args(["--upstream", &upstream.index_url(), "--data-dir", path]);
                command.args(["--listen", &listen, "--mcp-listen", "127.0.0.1:0"]).stderr(Stdio::null());
                if is_secure {
                    command.env("NUGET_GATEWAY__SERVER__TLS__CERT", cert).env("NUGET_GATEWAY__SERVER__TLS__KEY", key);
                }
                if kind == Kind::GatewayWithPatterns {
                    let patterns: Vec<_> = (0..1000).map(|number| format!("Team{number}.*")).collect();
                    command.env("NUGET_GATEWAY__UPSTREAMS__CORP__URL", format!("{}?corp", upstream.index_url()));
                    command.env("NUGET_GATEWAY__UPSTREAMS__CORP__PACKAGES", patterns.join(","));
                }
                if kind == Kind::GatewayWithDownloadLog {
                    fs::create_dir(&config).unwrap();
                    for number in 0..100 {
                        fs::write(format!("{config}/team{number}"), format!("{number:064}")).unwrap();
                    }
                    command.env("NUGET_GATEWAY__AUTH__TOKENS_DIR", &config);
                    command.env("NUGET_GATEWAY__LOG__DOWNLOADS", "true").env("NUGET_GATEWAY__LOG__FORMAT", "json");
                    command.stderr(fs::File::create(dir.path().join("log")).unwrap());
                }
                if kind == Kind::GatewayWithPolicy {
                    fs::write(&config, large_policy()).unwrap();
                    command.args(["--policy", &config]);
                }
            }
            Kind::Nginx => {
                let text = include_str!("nginx.conf").replace("UPSTREAM", &upstream.address.to_string());
                let tls = format!(" ssl; ssl_protocols TLSv1.3; ssl_certificate {cert}; ssl_certificate_key {key}");
                fs::write(&config, text.replace("LISTEN", &format!("{listen}{}", if is_secure { &tls } else { "" })))
                    .unwrap();
                command.args(["nginx", "-e", "stderr", "-p", path, "-c", &config]);
            }
            Kind::Varnish => {
                command.args([
                    "varnishd",
                    "-F",
                    "-n",
                    &format!("{path}/work"),
                    "-a",
                    &listen,
                    "-T",
                    "none",
                    "-s",
                    "malloc,256m",
                ]);
                command.args(["-b", &upstream.address.to_string(), "-p", "thread_pools=1", "-p", "gzip_buffer=256k"]);
                command.stderr(Stdio::null());
            }
        }
        let scheme = if is_secure { "https" } else { "http" };
        let server = Self {
            kind,
            client: Client::new(&format!("{scheme}://{listen}")),
            child: command.spawn().unwrap(),
            _dir: dir,
        };
        eventually(&format!("{kind:?} listens"), async || server.client.connect().await.is_ok()).await;
        server
    }

    fn processes(&self) -> Vec<u32> {
        let root = self.child.id();
        let all = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        all.filter(|id: &u32| *id == root || stat(&id.to_string(), PARENT) == f64::from(root)).collect()
    }

    pub fn cpu_seconds(&self) -> f64 {
        self.processes().iter().map(|id| cpu_seconds(&id.to_string(), OWN_CPU)).sum()
    }
}

pub fn large_policy() -> String {
    let rule =
        |number: usize| format!("[[deny]]\npackages = ['Bad{number}{}']\nreason = 'Bad'\n", ["", ".*"][number % 2]);
    format!("min_age = '1h'\n{}", (0..1000).map(rule).collect::<String>())
}

impl Drop for Server {
    fn drop(&mut self) {
        // The peers stop their workers on this signal, which they could not do if killed.
        let _ = kill_process(Pid::from_child(&self.child), Signal::INT);
        let _ = self.child.wait();
    }
}

// Fields of /proc/ID/stat, numbered as in proc(5). Each CPU field is user time, and the next is system time.
const PARENT: usize = 4;
const OWN_CPU: usize = 14;
pub const ENDED_CHILDRENS_CPU: usize = 16;

fn stat(process: &str, field: usize) -> f64 {
    let line = fs::read_to_string(format!("/proc/{process}/stat")).unwrap_or_default();
    line.rsplit(") ").next().and_then(|rest| rest.split(' ').nth(field - 3)?.parse().ok()).unwrap_or(0.0)
}

pub fn cpu_seconds(process: &str, field: usize) -> f64 {
    (stat(process, field) + stat(process, field + 1)) / 100.0
}
