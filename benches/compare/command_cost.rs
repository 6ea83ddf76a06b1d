//! What one run of a command costs.

use std::{ffi::OsStr, fs, process::ExitStatus, time::Duration};

use tokio::process::Command;

use crate::{
    Scale, baseline, median,
    rig::binary,
    rounds::Precision,
    servers::{ENDED_CHILDRENS_CPU, cpu_seconds},
};

pub struct Cost {
    pub status: ExitStatus,
    pub cpu_seconds: f64,
    /// At its peak.
    pub memory_mib: f64,
}

impl Cost {
    pub async fn of(mut command: Command) -> Self {
        let cpu_before = cpu_seconds("self", ENDED_CHILDRENS_CPU);
        let mut child = command.spawn().unwrap();
        let process = child.id().unwrap();
        let mut memory_mib = 0.0;
        // The kernel forgets the peak when the process ends.
        let status = loop {
            memory_mib = peak_mib(process).unwrap_or(memory_mib);
            if let Ok(status) = tokio::time::timeout(Duration::from_millis(2), child.wait()).await {
                break status.unwrap();
            }
        };
        Self { status, cpu_seconds: cpu_seconds("self", ENDED_CHILDRENS_CPU) - cpu_before, memory_mib }
    }
}

/// A command that takes no settings from the benchmark's own environment.
pub fn command_of(program: &OsStr, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments).env_clear().kill_on_drop(true);
    command
}

/// Measures a command, beside the earlier release if one was named. `run` gets the binary to run.
///
/// Returns three cells of a table: the CPU, the peak of memory, and the CPU against the earlier release.
pub async fn cells(scale: Scale, run: impl AsyncFn(&OsStr) -> Cost) -> String {
    let current = binary();
    let precision = Precision::ROUGH.at(scale);
    let mut ratio = String::new();
    let costs = match baseline::binary() {
        Some(earlier) => {
            let of_earlier = async || run(&earlier).await;
            let comparison =
                precision.alternate(async || run(&current).await, of_earlier, |cost| cost.cpu_seconds).await;
            ratio = comparison.ratio.to_string();
            comparison.ours
        }
        None => precision.repeat(async |_| run(&current).await, |_| Vec::new()).await,
    };
    let cpu = median(costs.iter().map(|cost| cost.cpu_seconds));
    let memory = median(costs.iter().map(|cost| cost.memory_mib));
    format!("{cpu:.2} | {memory:.0} | {ratio}")
}

fn peak_mib(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? / 1024.0)
}
