//! The earlier release that this build is compared with.

use std::{env, ffi::OsString};

pub const VARIABLE: &str = "NUGET_GATEWAY_BASELINE";

/// The earlier release's binary, if one was named.
pub fn binary() -> Option<OsString> {
    env::var_os(VARIABLE)
}
