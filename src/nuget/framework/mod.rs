//! Target frameworks, such as `net8.0-windows` or `.NETStandard2.0`.

mod names;
mod nearest;
mod portable;

use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;

use super::Invalid;
use names::*;

type Numbers = [u32; 4];

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Framework {
    /// Its long name, such as `.NETCoreApp`.
    family: String,
    version: Numbers,
    profile: String,
    /// Only .NET 5 and later have one.
    platform: String,
    platform_version: Numbers,
}

impl Framework {
    /// As a project file means it: there, a platform always has a version.
    pub fn of_project(text: &str) -> Result<Self, Invalid> {
        let mut framework: Self = text.parse()?;
        if !framework.platform.is_empty() && framework.platform_version == [0; 4] {
            // For the others it is the newest that the SDK knows.
            framework.platform_version = if framework.has_platform("windows") { [7, 0, 0, 0] } else { NEWEST };
        }
        Ok(framework)
    }

    fn new(family: &str, version: Numbers) -> Self {
        let version = if family == DOTNET && version == [0; 4] { [5, 0, 0, 0] } else { version };
        Self { family: family.to_owned(), version, ..Self::default() }
    }

    fn has_platform(&self, name: &str) -> bool {
        self.platform.eq_ignore_ascii_case(name)
    }

    fn is_net5_or_later(&self) -> bool {
        self.family == CORE_APP && self.version[0] >= 5
    }

    /// As in `.NETFramework,Version=v4.0,Profile=Client`.
    fn from_long_name(text: &str) -> Option<Self> {
        let mut parts = text.split(',').filter(|part| !part.is_empty()).map(str::trim);
        let name = parts.next()?;
        if name.eq_ignore_ascii_case("unsupported") {
            return None;
        }
        let rest: Vec<_> = parts.collect();
        let value = |key: &str| {
            rest.iter().find_map(|part| part.get(..key.len())?.eq_ignore_ascii_case(key).then(|| &part[key.len()..]))
        };
        let version = match value("version=").map(|text| text.trim_start_matches(['v', 'V'])) {
            Some(text) => dotted(&if text.contains('.') { text.to_owned() } else { format!("{text}.0") })?,
            None => [0; 4],
        };
        let framework = Self::new(family_named(name).unwrap_or(name), version);
        Some(Self { profile: value("profile=").unwrap_or_default().to_owned(), ..framework })
    }

    /// As in `net472` or `net8.0-ios17.2`.
    fn from_short_name(text: &str) -> Option<Self> {
        if let Some(special) = [ANY, AGNOSTIC].into_iter().find(|name| name.eq_ignore_ascii_case(text)) {
            return Some(Self::new(special, [0; 4]));
        }
        if ["2", "20", "2.0", "35", "3.5", "4", "40", "4.0", "45", "4.5"].contains(&text) {
            return Some(Self::new(NET, numbers(text)?));
        }
        let (stem, suffix) = text.split_once('-').unwrap_or((text, ""));
        let is_suffix_byte = |byte: u8| byte.is_ascii_alphanumeric() || b".+-".contains(&byte);
        let has_bare_dash = stem != text && suffix.is_empty();
        if has_bare_dash || !suffix.bytes().all(is_suffix_byte) {
            return None;
        }
        let (name, version) = split_name(stem);
        let framework = Self::new(family_named(name)?, numbers(version)?);
        Some(match framework.family.as_str() {
            NET | CORE_APP if framework.version[0] >= 5 => {
                let (platform, version) = match split_name(suffix) {
                    ("", _) => (suffix, ""),
                    named => named,
                };
                let platform_version =
                    dotted(&if version.contains('.') { version.to_owned() } else { format!("0{version}.0") })?;
                Self { platform: platform.to_owned(), platform_version, ..Self::new(CORE_APP, framework.version) }
            }
            PORTABLE => Self { profile: portable::profile_of(suffix)?, ..framework },
            _ => Self { profile: profile_named(suffix).to_owned(), ..framework },
        })
    }
}

/// The letters and dots at the start, and the rest.
fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_alphabetic() && c != '.').unwrap_or(text.len()))
}

/// Without a dot, each digit is a number of its own: `472` is 4.7.2, and `10` is 1.0.
fn numbers(text: &str) -> Option<Numbers> {
    if text.contains('.') {
        return dotted(text);
    }
    let digits: Vec<_> = text.chars().map(|digit| digit.to_digit(10)).collect::<Option<_>>()?;
    Some(std::array::from_fn(|position| digits.get(position).copied().unwrap_or(0)))
}

fn dotted(text: &str) -> Option<Numbers> {
    let mut numbers = [0; 4];
    for (position, part) in text.split('.').enumerate() {
        if !part.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let number = part.parse::<i32>().ok()?;
        *numbers.get_mut(position)? = number.try_into().ok()?;
    }
    Some(numbers)
}

impl FromStr for Framework {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let decoded = percent_decode_str(text).decode_utf8_lossy();
        let parsed =
            if decoded.contains(',') { Self::from_long_name(&decoded) } else { Self::from_short_name(&decoded) };
        parsed.ok_or_else(|| Invalid::new("target framework", text, "write it like net8.0, net48 or netstandard2.0"))
    }
}

fn write_numbers(f: &mut fmt::Formatter<'_>, numbers: Numbers, least: usize, has_dots: bool) -> fmt::Result {
    if numbers == NEWEST {
        return Ok(());
    }
    let Some(last) = numbers.iter().rposition(|number| *number != 0) else { return Ok(()) };
    let has_dots = has_dots || numbers.iter().any(|number| *number > 9);
    let shown: Vec<_> =
        numbers.iter().take((last + 1).max(if has_dots { 2 } else { least })).map(u32::to_string).collect();
    f.write_str(&shown.join(if has_dots { "." } else { "" }))
}

/// The short name.
impl fmt::Display for Framework {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = self.family.as_str();
        f.write_str(&short_name(if self.is_net5_or_later() { NET } else { family }))?;
        if *self != Self::new(DOTNET, [0; 4]) {
            let least = if [WINDOWS, PHONE, SILVERLIGHT].contains(&family) { 1 } else { 2 };
            write_numbers(f, self.version, least, [CORE_APP, STANDARD, NANO].contains(&family))?;
        }
        if family == PORTABLE {
            return write!(f, "-{}", portable::short_profile(&self.profile));
        }
        for suffix in [short_profile(&self.profile), &self.platform].into_iter().filter(|suffix| !suffix.is_empty()) {
            write!(f, "-{}", suffix.to_ascii_lowercase())?;
        }
        write_numbers(f, self.platform_version, 2, true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nuget::vectors::rows;

    fn chosen(
        project: &str,
        candidates: &str,
        nearest: fn(&Framework, &[Option<Framework>]) -> Option<usize>,
    ) -> String {
        let names: Vec<_> = candidates.split_whitespace().collect();
        let parsed: Vec<_> = names.iter().map(|name| name.parse().ok()).collect();
        nearest(&Framework::of_project(project).unwrap(), &parsed).map_or("", |position| names[position]).to_owned()
    }

    #[test]
    fn the_nearest_group_is_chosen_and_net_framework_is_the_last_resort() {
        for (project, candidates, expected) in [
            ("net8.0-windows", "net6.0-windows7.0 net8.0 net8.0-windows10.0", "net8.0"),
            ("net472", "netstandard2.0 net45 net48", "net45"),
            ("net8.0", "net472 any", "any"),
            ("net8.0", "net472 net45", "net45"),
            ("netcoreapp1.0", "net45 netstandard2.0", ""),
        ] {
            assert_eq!(chosen(project, candidates, Framework::nearest_with_fallback), expected, "{project}");
        }
    }

    #[test]
    fn older_platforms_take_the_groups_that_nuget_maps_to_them() {
        for (project, candidates, expected) in [
            ("uap10.0.19041", "net45 netcore50", "netcore50"),
            ("uap10.0.19041", "win81 dnxcore50", "win81"),
            ("uap10.0.19041", "dotnet5.4 dotnet5.6", "dotnet5.4"),
            ("uap10.0.19041", "netstandard2.0 wpa81 win8 netcore50", "netcore50"),
            ("uap10.0.19041", "netcore50 uap10.0", "uap10.0"),
            ("uap10.0", "portable-net45+win8 portable-net40+sl5", "portable-net45+win8"),
            ("uap10.0", "wpa81 netstandard1.4", "wpa81"),
            ("tizen30", "netstandard1.3 netstandard2.0", "netstandard1.3"),
            ("net8.0-tizen8.0", "netstandard2.0 tizen40", "tizen40"),
            ("win81", "netcore45 netcore50 netstandard1.2", "netcore45"),
            ("win8", "netstandard1.1 netstandard1.2", "netstandard1.1"),
            ("netcore50", "win81 uap10.0", "win81"),
            ("wp8", "sl4-wp71 netstandard1.1", "sl4-wp71"),
            ("monoandroid90", "dotnet5.6 net45", "dotnet5.6"),
            ("portable-net45+win8", "net45 portable-net40+sl5+win8", "portable-net40+sl5+win8"),
            ("net8.0", "netcore50 win81 dotnet5.4 tizen40", ""),
        ] {
            assert_eq!(chosen(project, candidates, Framework::nearest), expected, "{project}: {candidates}");
        }
    }

    #[test]
    #[ignore = "needs ../shared"]
    fn names_are_read_as_the_sdk_reads_them() {
        for row in rows("frameworks") {
            let ours = row[0].parse::<Framework>().ok();
            assert_eq!(ours.is_some().to_string(), row[1], "{row:?}");
            let Some(ours) = ours else { continue };
            let long: Framework = row[3].parse().unwrap();
            assert_eq!(
                (&ours.family, ours.version, &ours.profile, &ours.platform),
                (&long.family, long.version, &long.profile, &row[4])
            );
            assert!(row[2].is_empty() || ours.to_string() == row[2], "{row:?}: {ours}");
        }
    }

    #[test]
    #[ignore = "needs ../shared"]
    fn groups_are_chosen_as_the_sdk_chooses_them() {
        for row in [rows("nearest-framework"), rows("nearest-framework-sdk10")].concat() {
            assert_eq!(chosen(&row[0], &row[1], Framework::nearest), row[2], "{row:?}");
            assert!(
                row.get(3).is_none_or(|group| chosen(&row[0], &row[1], Framework::nearest_with_fallback) == *group),
                "{row:?}"
            );
        }
    }
}
