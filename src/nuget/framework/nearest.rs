//! Which of a package's dependency groups a project gets.

use std::cmp::Reverse;

use super::{Framework, Numbers, names::*};

/// What the SDK tries, in this order, for a package that has nothing for a newer project.
const FALLBACKS: [[u32; 3]; 7] = [[4, 6, 1], [4, 6, 2], [4, 7, 0], [4, 7, 1], [4, 7, 2], [4, 8, 0], [4, 8, 1]];

/// How a group fits a project. The worst comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    CatchAll,
    /// By the .NET Framework among its members, then the fewer members, then the name.
    Portable(Numbers, Reverse<usize>, Reverse<String>),
    Dotnet(Numbers),
    Standard(Numbers),
    /// By version, then having a platform and its version, then having the project's own profile.
    Family(Numbers, Option<Numbers>, bool),
}

impl Framework {
    /// The position of the best group. `None` among the groups is a framework that NuGet does not know.
    pub fn nearest_with_fallback(&self, groups: &[Option<Self>]) -> Option<usize> {
        let has_fallback = [CORE_APP, STANDARD].contains(&self.family.as_str()) && self.version[0] >= 2;
        let mut fallbacks =
            FALLBACKS.into_iter().filter(|_| has_fallback).map(|[a, b, c]| Self::new(NET, [a, b, c, 0]));
        self.nearest(groups).or_else(|| fallbacks.find_map(|fallback| fallback.nearest(groups)))
    }

    pub fn nearest(&self, groups: &[Option<Self>]) -> Option<usize> {
        let fitting: Vec<_> = groups
            .iter()
            .enumerate()
            .filter_map(|(at, group)| Some((at, group.as_ref()?, self.fit(group.as_ref()?)?)))
            .collect();
        // A portable library that could itself use a .NET Standard group is the nearer of the two.
        let portables = fitting.iter().filter(|(.., fit)| matches!(fit, Fit::Portable(..)));
        let covered = portables.filter_map(|(_, group, _)| group.usable_standard()).max().map(|minor| [1, minor, 0, 0]);
        let is_covered = |fit: &Fit| matches!(fit, Fit::Standard(version) if Some(*version) <= covered);
        fitting
            .iter()
            .filter(|(.., fit)| !is_covered(fit))
            .max_by_key(|(at, _, fit)| (fit, Reverse(*at)))
            .map(|(at, ..)| *at)
    }

    fn fit(&self, group: &Self) -> Option<Fit> {
        let version = group.version;
        match group.family.as_str() {
            ANY | AGNOSTIC => Some(Fit::CatchAll),
            PORTABLE => {
                let members = group.members();
                let fits = members.iter().any(|member| matches!(self.fit(member), Some(Fit::Family(..))))
                    || group.is_for_xamarin() && (self.takes_mono_android() || self.is_xamarin());
                let net = members.iter().find(|member| member.family == NET).map_or([0; 4], |member| member.version);
                fits.then(|| {
                    Fit::Portable(net, Reverse(members.len()), Reverse(super::portable::short_profile(&group.profile)))
                })
            }
            family if family.eq_ignore_ascii_case(&self.family) => {
                let is_plain =
                    |profile: &str| profile.is_empty() || family == NET && profile.eq_ignore_ascii_case("client");
                let is_same_profile = group.profile.eq_ignore_ascii_case(&self.profile);
                let platform = (!group.platform.is_empty()).then_some(group.platform_version);
                let fits = version <= self.version
                    && (is_same_profile || is_plain(&group.profile) && is_plain(&self.profile))
                    && platform
                        .is_none_or(|version| self.has_platform(&group.platform) && version <= self.platform_version);
                fits.then_some(Fit::Family(version, platform, is_same_profile))
            }
            // Below net6.0, and above net5.0.
            ANDROID if self.takes_mono_android() => Some(Fit::Family([5, u32::MAX, 0, 0], Some(version), true)),
            STANDARD => (version <= self.highest_standard()?).then_some(Fit::Standard(version)),
            DOTNET if self.family == NET && self.version >= [4, 5, 0, 0] => {
                let minor = [[4, 5, 1, 0], [4, 6, 0, 0], [4, 6, 1, 0], [4, 6, 2, 0]]
                    .iter()
                    .filter(|from| **from <= self.version)
                    .count();
                (version <= [5, 2 + minor as u32, 0, 0]).then_some(Fit::Dotnet(version))
            }
            _ => None,
        }
    }

    fn highest_standard(&self) -> Option<Numbers> {
        let (major, minor) = match (self.family.as_str(), self.version) {
            (CORE_APP, [(3..), ..]) => (2, 1),
            (CORE_APP, [2, ..]) => (2, 0),
            (CORE_APP, [1, ..]) => (1, 6),
            (NET, version) if version >= [4, 6, 1, 0] => (2, 0),
            (NET, [4, 6, ..]) => (1, 3),
            (NET, [4, 5, (1..), _]) => (1, 2),
            (NET, [4, 5, ..]) => (1, 1),
            (UAP, version) => {
                if version >= [10, 0, 15064, 0] {
                    (2, 0)
                } else {
                    (1, 4)
                }
            }
            (TIZEN, [(6..), ..]) => (2, 1),
            (TIZEN, [(4..), ..]) => (2, 0),
            _ if self.is_xamarin() => (2, 1),
            _ => return None,
        };
        Some([major, minor, 0, 0])
    }

    fn takes_mono_android(&self) -> bool {
        self.has_platform("android") && self.version[0] >= 6
    }

    fn is_xamarin(&self) -> bool {
        self.family.starts_with("Mono") || self.family.starts_with("Xamarin.")
    }
}
