//! What one run of a command costs.

use std::{fs, process::ExitStatus, time::Duration};

use tokio::process::Command;

use crate::servers::{ENDED_CHILDRENS_CPU, cpu_seconds};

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

fn peak_mib(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? / 1024.0)
}
