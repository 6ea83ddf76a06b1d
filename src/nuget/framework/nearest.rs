//! Which of a package's dependency groups a project gets.

use std::{borrow::Cow, cmp::Reverse};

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
    /// For a UWP project: a Windows Phone app's.
    PhoneApp(Numbers),
    /// For a UWP project: a Windows Store app's.
    StoreApp(Numbers),
    /// By version, then having a platform and its version, then having the project's own profile.
    Family(Numbers, Option<Numbers>, bool),
}

/// A group that fits.
struct Candidate<'a> {
    position: usize,
    group: &'a Framework,
    fit: Fit,
}

impl Framework {
    /// The position of the best group. `None` among the groups is a framework that NuGet does not know.
    pub fn nearest_with_fallback(&self, groups: &[Option<Self>]) -> Option<usize> {
        let nearest = self.nearest(groups);
        let has_fallback = [CORE_APP, STANDARD].contains(&self.family.as_str()) && self.version[0] >= 2;
        if nearest.is_some() || !has_fallback {
            return nearest;
        }
        FALLBACKS.into_iter().find_map(|[a, b, c]| Self::new(NET, [a, b, c, 0]).nearest(groups))
    }

    pub fn nearest(&self, groups: &[Option<Self>]) -> Option<usize> {
        let project = self.usual_name();
        let mut candidates = Vec::new();
        for (position, group) in groups.iter().enumerate() {
            let Some(group) = group else { continue };
            candidates.extend(project.fit(&group.usual_name()).map(|fit| Candidate { position, group, fit }));
        }
        // A portable library that could itself use a .NET Standard group is the nearer of the two.
        let portables = candidates.iter().filter(|candidate| matches!(candidate.fit, Fit::Portable(..)));
        if let Some(minor) = portables.filter_map(|portable| portable.group.usable_standard()).max() {
            candidates
                .retain(|candidate| !matches!(candidate.fit, Fit::Standard(version) if version <= [1, minor, 0, 0]));
        }
        let best = candidates.iter().max_by_key(|candidate| (&candidate.fit, Reverse(candidate.position)))?;
        Some(best.position)
    }

    /// NuGet knows some older frameworks by several names.
    fn usual_name(&self) -> Cow<'_, Self> {
        const NONE: Numbers = [0; 4];
        let usual = match (self.family.as_str(), self.version, self.profile.as_str()) {
            (WINDOWS, NONE | [8, 0, 0, 0], "") | (WINRT, NONE | [4, 5, 0, 0], "") | (STORE_APP, NONE, "") => {
                Self::new(STORE_APP, [4, 5, 0, 0])
            }
            (WINDOWS, [8, 1, 0, 0], "") => Self::new(STORE_APP, [4, 5, 1, 0]),
            (UAP, NONE, "") => Self::new(UAP, [10, 0, 0, 0]),
            (TIZEN, NONE, "") => Self::new(TIZEN, [3, 0, 0, 0]),
            (PHONE_APP, NONE, "") => Self::new(PHONE_APP, [8, 1, 0, 0]),
            (PHONE, NONE, "") | (SILVERLIGHT, [3, 0, 0, 0], "WindowsPhone") => Self::new(PHONE, [7, 0, 0, 0]),
            (SILVERLIGHT, [4, 0, 0, 0], "WindowsPhone" | "WindowsPhone71") => Self::new(PHONE, [7, 1, 0, 0]),
            (SILVERLIGHT, [8, ..], "WindowsPhone") => Self::new(PHONE, self.version),
            _ => return Cow::Borrowed(self),
        };
        Cow::Owned(usual)
    }

    /// Both have their usual names.
    fn fit(&self, group: &Self) -> Option<Fit> {
        let version = group.version;
        match group.family.as_str() {
            ANY | AGNOSTIC => Some(Fit::CatchAll),
            PORTABLE => self.fit_of_portable(group),
            family if family.eq_ignore_ascii_case(&self.family) => self.fit_in_family(group),
            // Below net6.0, and above net5.0.
            ANDROID if self.takes_mono_android() => Some(Fit::Family([5, u32::MAX, 0, 0], Some(version), true)),
            TIZEN if self.has_platform("tizen") && self.version[0] >= 6 => {
                Some(Fit::Family([5, u32::MAX, 0, 0], Some(version), true))
            }
            STORE_APP if self.family == UAP && version <= [5, 0, 0, 0] => Some(Fit::StoreApp(version)),
            PHONE_APP if self.family == UAP && version <= [8, 1, 0, 0] => Some(Fit::PhoneApp(version)),
            STANDARD => (version <= self.highest_standard()?).then_some(Fit::Standard(version)),
            DOTNET => (version <= self.highest_dotnet()?).then_some(Fit::Dotnet(version)),
            _ => None,
        }
    }

    fn fit_of_portable(&self, group: &Self) -> Option<Fit> {
        let members = group.members();
        let has_member_for = |project: &Self| {
            let mut fits = members.iter().filter_map(|member| project.usual_name().fit(&member.usual_name()));
            fits.any(|fit| matches!(fit, Fit::Family(..) | Fit::StoreApp(_) | Fit::PhoneApp(_)))
        };
        let has_our_family = match self.family.as_str() {
            PORTABLE => self.members().iter().all(has_member_for),
            _ => has_member_for(self),
        };
        let fits_as_xamarin = group.is_for_xamarin() && (self.takes_mono_android() || self.is_xamarin());
        if !has_our_family && !fits_as_xamarin {
            return None;
        }
        let net = members.iter().find(|member| member.family == NET).map_or([0; 4], |member| member.version);
        Some(Fit::Portable(net, Reverse(members.len()), Reverse(super::portable::short_profile(&group.profile))))
    }

    fn fit_in_family(&self, group: &Self) -> Option<Fit> {
        let is_plain =
            |profile: &str| profile.is_empty() || group.family == NET && profile.eq_ignore_ascii_case("client");
        let is_same_profile = group.profile.eq_ignore_ascii_case(&self.profile);
        let profile_fits = is_same_profile || is_plain(&group.profile) && is_plain(&self.profile);
        let platform = (!group.platform.is_empty()).then_some(group.platform_version);
        let platform_fits =
            platform.is_none_or(|version| self.has_platform(&group.platform) && version <= self.platform_version);
        let fits = group.version <= self.version && profile_fits && platform_fits;
        fits.then_some(Fit::Family(group.version, platform, is_same_profile))
    }

    fn highest_standard(&self) -> Option<Numbers> {
        if self.is_xamarin() {
            return Some([2, 1, 0, 0]);
        }
        let [major, minor] = match (self.family.as_str(), self.version) {
            (CORE_APP, [(3..), ..]) => [2, 1],
            (CORE_APP, [2, ..]) => [2, 0],
            (CORE_APP, [1, ..]) => [1, 6],
            (NET, version) if version >= [4, 6, 1, 0] => [2, 0],
            (NET, [4, 6, ..]) => [1, 3],
            (NET, [4, 5, (1..), _]) => [1, 2],
            (NET, [4, 5, ..]) => [1, 1],
            (UAP, version) if version >= [10, 0, 15064, 0] => [2, 0],
            (UAP, _) => [1, 4],
            (TIZEN, [(6..), ..]) => [2, 1],
            (TIZEN, [(4..), ..]) => [2, 0],
            (TIZEN, [3, ..]) => [1, 6],
            (DNX_CORE, _) => [1, 5],
            (STORE_APP, [(5..), ..]) => [1, 4],
            (STORE_APP, [4, 5, (1..), _]) | (PHONE_APP, [8, (1..), ..]) => [1, 2],
            (STORE_APP, [4, 5, ..]) => [1, 1],
            (PHONE, [(8..), ..]) => [1, 0],
            (PORTABLE, _) => [1, self.usable_standard()?],
            _ => return None,
        };
        Some([major, minor, 0, 0])
    }

    /// `dotnet5.x` is what .NET Standard was called at first.
    fn highest_dotnet(&self) -> Option<Numbers> {
        if self.is_xamarin() {
            return Some([5, 6, 0, 0]);
        }
        let minor = match (self.family.as_str(), self.version) {
            (NET, version) if version >= [4, 6, 2, 0] => 6,
            (NET, [4, 6, 1, _]) => 5,
            (NET, [4, 6, ..]) => 4,
            (NET, [4, 5, (1..), _]) => 3,
            (NET, [4, 5, ..]) => 2,
            (DNX_CORE, _) => 6,
            (UAP, _) | (STORE_APP, [(5..), ..]) => 5,
            (STORE_APP, [4, 5, (1..), _]) | (PHONE_APP, [8, (1..), ..]) => 3,
            (STORE_APP, [4, 5, ..]) => 2,
            (PHONE, [(8..), ..]) => 1,
            _ => return None,
        };
        Some([5, minor, 0, 0])
    }

    fn takes_mono_android(&self) -> bool {
        self.has_platform("android") && self.version[0] >= 6
    }

    fn is_xamarin(&self) -> bool {
        self.family.starts_with("Mono") || self.family.starts_with("Xamarin.")
    }
}
