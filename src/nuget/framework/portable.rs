//! Portable class libraries, each of which targets a set of frameworks. The usual sets have numbers.

use super::Framework;
use crate::sorting::Order;

/// Members are in their usual spelling, and in alphabetical order.
const PROFILES: [(u16, &str); 44] = [
    (2, "net40+sl4+win8+wp7"),
    (3, "net40+sl4"),
    (4, "net45+sl4+win8+wp7"),
    (5, "net40+win8"),
    (6, "net403+win8"),
    (7, "net45+win8"),
    (14, "net40+sl5"),
    (18, "net403+sl4"),
    (19, "net403+sl5"),
    (23, "net45+sl4"),
    (24, "net45+sl5"),
    (31, "win81+wp81"),
    (32, "win81+wpa81"),
    (36, "net40+sl4+win8+wp8"),
    (37, "net40+sl5+win8"),
    (41, "net403+sl4+win8"),
    (42, "net403+sl5+win8"),
    (44, "net451+win81"),
    (46, "net45+sl4+win8"),
    (47, "net45+sl5+win8"),
    (49, "net45+wp8"),
    (78, "net45+win8+wp8"),
    (84, "wp81+wpa81"),
    (88, "net40+sl4+win8+wp75"),
    (92, "net40+win8+wpa81"),
    (95, "net403+sl4+win8+wp7"),
    (96, "net403+sl4+win8+wp75"),
    (102, "net403+win8+wpa81"),
    (104, "net45+sl4+win8+wp75"),
    (111, "net45+win8+wpa81"),
    (136, "net40+sl5+win8+wp8"),
    (143, "net403+sl4+win8+wp8"),
    (147, "net403+sl5+win8+wp8"),
    (151, "net451+win81+wpa81"),
    (154, "net45+sl4+win8+wp8"),
    (157, "win81+wp81+wpa81"),
    (158, "net45+sl5+win8+wp8"),
    (225, "net40+sl5+win8+wpa81"),
    (240, "net403+sl5+win8+wpa81"),
    (255, "net45+sl5+win8+wpa81"),
    (259, "net45+win8+wp8+wpa81"),
    (328, "net40+sl5+win8+wp8+wpa81"),
    (336, "net403+sl5+win8+wp8+wpa81"),
    (344, "net45+sl5+win8+wp8+wpa81"),
];

/// These may also name Xamarin's frameworks, and work on them whether they do or not.
const FOR_XAMARIN: [u16; 25] =
    [5, 6, 7, 14, 19, 24, 37, 42, 44, 47, 49, 78, 92, 102, 111, 136, 147, 151, 158, 225, 255, 259, 328, 336, 344];

fn number(profile: &str) -> Option<u16> {
    profile.get(..7).filter(|start| start.eq_ignore_ascii_case("profile"))?;
    profile[7..].parse().ok()
}

/// The members' short names, sorted.
fn spelled(profile: &str) -> Vec<String> {
    let listed =
        PROFILES.into_iter().find(|(known, _)| Some(*known) == number(profile)).map_or(profile, |(_, members)| members);
    let short =
        |member: &str| member.parse::<Framework>().map_or_else(|_| "unsupported".to_owned(), |it| it.to_string());
    let mut members: Vec<_> = listed.split('+').filter(|member| !member.is_empty()).map(short).collect();
    members.order();
    members.dedup();
    members
}

fn is_xamarins(member: &str) -> bool {
    ["monoandroid", "monotouch", "xamarin"].iter().any(|start| member.starts_with(start))
}

/// `Profile7` for a set that has a number, and otherwise the set as it was written.
pub(super) fn profile_of(written: &str) -> Option<String> {
    if written.is_empty() || written.contains('-') || written.len() > 512 {
        return None;
    }
    let usual = |member: String| match member.as_str() {
        "win" | "netcore" | "netcore45" | "winrt" | "winrt45" => "win8".to_owned(),
        "netcore451" => "win81".to_owned(),
        "wp" => "wp7".to_owned(),
        "wpa" => "wpa81".to_owned(),
        _ => member,
    };
    let (xamarins, mut members): (Vec<_>, Vec<_>) =
        spelled(written).into_iter().map(usual).partition(|it| is_xamarins(it));
    members.order();
    members.dedup();
    let members = members.join("+");
    let is_same =
        |(number, known): &(u16, &str)| *known == members && (xamarins.is_empty() || FOR_XAMARIN.contains(number));
    match PROFILES.into_iter().find(is_same) {
        Some((number, _)) => Some(format!("Profile{number}")),
        None => Some(written.to_owned()),
    }
}

pub(super) fn short_profile(profile: &str) -> String {
    spelled(profile).join("+")
}

impl Framework {
    pub(super) fn members(&self) -> Vec<Self> {
        spelled(&self.profile).iter().filter_map(|member| member.parse().ok()).collect()
    }

    pub(super) fn is_for_xamarin(&self) -> bool {
        number(&self.profile).is_some_and(|number| FOR_XAMARIN.contains(&number))
    }

    /// The highest .NET Standard 1.x that a portable library can itself use.
    pub(super) fn usable_standard(&self) -> Option<u32> {
        match number(&self.profile)? {
            31 | 49 | 78 | 84 | 157 | 259 => Some(0),
            7 | 111 => Some(1),
            32 | 44 | 151 => Some(2),
            _ => None,
        }
    }
}
