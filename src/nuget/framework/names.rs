//! The names of framework families and profiles.

use super::Numbers;

pub const NET: &str = ".NETFramework";
pub const CORE_APP: &str = ".NETCoreApp";
pub const STANDARD: &str = ".NETStandard";
pub const DOTNET: &str = ".NETPlatform";
pub const PORTABLE: &str = ".NETPortable";
pub const NANO: &str = ".NETnanoFramework";
pub const STORE_APP: &str = ".NETCore";
pub const WINDOWS: &str = "Windows";
pub const PHONE: &str = "WindowsPhone";
pub const PHONE_APP: &str = "WindowsPhoneApp";
pub const WINRT: &str = "WinRT";
pub const DNX_CORE: &str = "DNXCore";
pub const SILVERLIGHT: &str = "Silverlight";
pub const ANDROID: &str = "MonoAndroid";
pub const UAP: &str = "UAP";
pub const TIZEN: &str = "Tizen";
pub const ANY: &str = "Any";
pub const AGNOSTIC: &str = "Agnostic";

/// A platform version above all others.
pub const NEWEST: Numbers = [u32::MAX; 4];

/// Pairs of long and short name.
const FAMILIES: [(&str, &str); 28] = [
    (NET, "net"),
    (CORE_APP, "netcoreapp"),
    (STANDARD, "netstandard"),
    (DOTNET, "dotnet"),
    (PORTABLE, "portable"),
    (NANO, "netnano"),
    (STORE_APP, "netcore"),
    (WINDOWS, "win"),
    (PHONE, "wp"),
    (SILVERLIGHT, "sl"),
    (ANDROID, "monoandroid"),
    (UAP, "uap"),
    (TIZEN, "tizen"),
    (".NETMicroFramework", "netmf"),
    (".NETStandardApp", "netstandardapp"),
    ("ASP.NET", "aspnet"),
    ("ASP.NETCore", "aspnetcore"),
    ("DNX", "dnx"),
    (DNX_CORE, "dnxcore"),
    ("MonoMac", "monomac"),
    ("MonoTouch", "monotouch"),
    ("native", "native"),
    (PHONE_APP, "wpa"),
    (WINRT, "winrt"),
    ("Xamarin.iOS", "xamarinios"),
    ("Xamarin.Mac", "xamarinmac"),
    ("Xamarin.TVOS", "xamarintvos"),
    ("Xamarin.WatchOS", "xamarinwatchos"),
];

const PROFILES: [(&str, &str); 5] = [
    ("", "full"),
    ("Client", "client"),
    ("CompactFramework", "cf"),
    ("WindowsPhone", "wp"),
    ("WindowsPhone71", "wp71"),
];

/// A long name is also known without its leading dot.
pub fn family_named(name: &str) -> Option<&'static str> {
    let is_named = |(long, short): &(&str, &str)| {
        [*long, short, long.trim_start_matches('.')].iter().any(|it| it.eq_ignore_ascii_case(name))
    };
    FAMILIES.into_iter().find(is_named).map(|(long, _)| long)
}

pub fn short_name(family: &str) -> String {
    let short = FAMILIES.into_iter().find(|(long, _)| *long == family).map_or(family, |(_, short)| short);
    short.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

pub fn profile_named(name: &str) -> &str {
    PROFILES.into_iter().find(|(_, short)| short.eq_ignore_ascii_case(name)).map_or(name, |(long, _)| long)
}

pub fn short_profile(profile: &str) -> &str {
    PROFILES
        .into_iter()
        .skip(1)
        .find(|(long, _)| long.eq_ignore_ascii_case(profile))
        .map_or(profile, |(_, short)| short)
}
