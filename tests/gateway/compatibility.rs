//! The gateway against what it did not make: NuGet's client, real responses, Windows and earlier releases.

mod nuget_exe;
mod recordings;
mod released;
mod windows;
