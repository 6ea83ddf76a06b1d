//! The packages whose version the .NET SDK chooses. An update of the SDK asks for new ones on the day that they come out.

use super::{Rules, decision::Rule};
use crate::nuget::{Timestamp, Version};

/// `RID` stands for a runtime. A team builds for only some, so one that is covered will do.
const PACKS: [&str; 8] = [
    "Microsoft.NETCore.App.Ref",
    "Microsoft.NETCore.App.Host.RID",
    "Microsoft.NETCore.App.Runtime.RID",
    "Microsoft.AspNetCore.App.Ref",
    "Microsoft.WindowsDesktop.App.Ref",
    "Microsoft.NET.ILLink.Tasks",
    "Microsoft.DotNet.ILCompiler",
    "runtime.RID.Microsoft.DotNet.ILCompiler",
];
const RUNTIMES: [&str; 6] = ["linux-x64", "linux-arm64", "linux-musl-x64", "win-x64", "win-arm64", "osx-arm64"];

impl Rules {
    /// A warning, if these rules will one day fail builds that reference nothing. A `deny` is taken to be meant.
    pub(super) fn advice_on_sdk_packs(&self) -> Option<String> {
        let is_blocked = |pack: &&str| RUNTIMES.iter().all(|runtime| self.will_block(&pack.replace("RID", runtime)));
        let mut blocked: Vec<_> = PACKS.into_iter().filter(is_blocked).map(as_pattern).collect();
        blocked.dedup();
        if blocked.is_empty() {
            return None;
        }
        Some(format!(
            "builds will fail after an update of the .NET SDK, which chooses the versions of {}; \
             exempt them, as the example policy does",
            blocked.join(", ")
        ))
    }

    /// An exemption for some versions, or for a while, will not cover the next release.
    fn will_block(&self, id: &str) -> bool {
        let one_day = Timestamp(Timestamp::NEVER.0 - 1);
        let rule = id.parse().ok().and_then(|id| self.decide(&id, &Version::highest(), None, one_day).verdict.rule);
        matches!(rule, Some(Rule::MinAge | Rule::Allow))
    }
}

fn as_pattern(pack: &str) -> String {
    match pack.split_once(".App.") {
        Some((framework, _)) => format!("{framework}.App.*"),
        None => pack.to_owned(),
    }
}
