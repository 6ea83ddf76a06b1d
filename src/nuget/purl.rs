//! Package URLs of the type `nuget`, such as `pkg:nuget/Serilog@4.3.0`, by which SBOMs name packages.

use std::str::FromStr;

use percent_encoding::percent_decode_str;

use super::{Invalid, PackageId, Version};

pub struct PackageUrl {
    pub id: PackageId,
    pub version: Option<Version>,
}

impl FromStr for PackageUrl {
    type Err = Invalid;

    /// Qualifiers and a subpath are ignored: the id alone decides which feed is asked.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = || Invalid::new("package URL", text, "write it like pkg:nuget/Serilog@4.3.0");
        let without_extras = text.split(['?', '#']).next().unwrap_or_default();
        let (scheme, path) = without_extras.split_once(':').ok_or_else(invalid)?;
        let (kind, package) = path.trim_matches('/').split_once('/').ok_or_else(invalid)?;
        if !scheme.eq_ignore_ascii_case("pkg") || !kind.eq_ignore_ascii_case("nuget") {
            return Err(invalid());
        }
        let (name, version) = match package.rsplit_once('@') {
            Some((name, version)) => (name, Some(version)),
            None => (package, None),
        };
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy();
        Ok(Self { id: decoded(name).parse()?, version: version.map(|version| decoded(version).parse()).transpose()? })
    }
}
