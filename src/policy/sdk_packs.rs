//! The packages whose version the .NET SDK chooses. An update of the SDK asks for new ones on the day that they come out.

use super::{Rules, decision::Rule};
use crate::nuget::{Timestamp, Version};

/// Each pattern to exempt, with an id that it covers.
const PACKS: [(&str, &str); 5] = [
    ("Microsoft.NETCore.App.*", "Microsoft.NETCore.App.Ref"),
    ("Microsoft.AspNetCore.App.*", "Microsoft.AspNetCore.App.Ref"),
    ("Microsoft.WindowsDesktop.App.*", "Microsoft.WindowsDesktop.App.Ref"),
    ("Microsoft.NET.ILLink.Tasks", "Microsoft.NET.ILLink.Tasks"),
    ("Microsoft.DotNet.ILCompiler", "Microsoft.DotNet.ILCompiler"),
];

impl Rules {
    /// A warning, if these rules will one day fail builds that reference nothing. A `deny` is taken to be meant.
    pub fn advice(&self) -> Option<String> {
        // An exemption for some versions, or for a while, will not cover the next release.
        let one_day = Timestamp(Timestamp::NEVER.0 - 1);
        let would_block = |id: &str| {
            let rule = id.parse().ok().and_then(|id| self.decide(&id, &Version::highest(), None, one_day).verdict.rule);
            matches!(rule, Some(Rule::MinAge | Rule::Allow))
        };
        let blocked: Vec<_> = PACKS.into_iter().filter(|(_, id)| would_block(id)).map(|(pattern, _)| pattern).collect();
        if blocked.is_empty() {
            return None;
        }
        Some(format!(
            "builds will fail after an update of the .NET SDK, which chooses the versions of {}; \
             exempt them, as the example policy does",
            blocked.join(", ")
        ))
    }
}
