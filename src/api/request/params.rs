//! Query parameters, parsed into types with errors that name them.

use std::{borrow::Cow, str::FromStr};

use url::form_urlencoded;

use crate::{
    error::{Error, Result},
    nuget::{Invalid, SearchQuery},
    spelling::refuse_misspelling,
};

/// A raw query string. A parameter with an empty value counts as absent, as forms send it.
pub struct Params<'a>(pub &'a str);

impl<'a> Params<'a> {
    /// NuGet's own services ignore the case of names, and clients rely on it.
    pub fn all(&self, name: &'a str) -> impl Iterator<Item = Cow<'a, str>> + use<'a> {
        let pairs = form_urlencoded::parse(self.0.as_bytes());
        pairs.filter(move |(key, value)| key.eq_ignore_ascii_case(name) && !value.is_empty()).map(|(_, value)| value)
    }

    pub fn text(&self, name: &'a str) -> Option<Cow<'a, str>> {
        self.all(name).next()
    }

    /// A `+` typed into a URL arrives as a space, and in a version or a time it can only have been a `+`.
    pub fn optional<T: FromStr<Err = Invalid>>(&self, name: &'a str) -> Result<Option<T>> {
        let parse =
            |text: Cow<str>| text.parse().or_else(|invalid| text.replace(' ', "+").parse().map_err(|_| invalid));
        self.text(name).map(parse).transpose().map_err(|invalid| Error::BadInput(format!("`{name}`: {invalid}")))
    }

    pub fn required<T: FromStr<Err = Invalid>>(&self, name: &'a str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| missing(name))
    }

    pub fn flag(&self, name: &'a str) -> Result<bool> {
        let parsed = self.text(name).map_or(Ok(false), |text| text.to_ascii_lowercase().parse());
        parsed.map_err(|_| Error::BadInput(format!("`{name}` must be true or false")))
    }

    pub fn number(&self, name: &'a str) -> Result<Option<u32>> {
        let parsed = self.text(name).map(|text| text.parse()).transpose();
        parsed.map_err(|_| Error::BadInput(format!("`{name}` must be a whole number, and not negative")))
    }

    /// Unknown names are ignored, since callers may send their own. One that is nearly a `known` name is a mistake,
    /// and ignoring it would give an answer to another question.
    pub fn refuse_near_misses(&self, known: &[String]) -> Result<()> {
        let names = form_urlencoded::parse(self.0.as_bytes()).map(|(name, _)| name);
        for name in names.filter(|name| !known.iter().any(|known| known.eq_ignore_ascii_case(name))) {
            known.iter().try_for_each(|known| refuse_misspelling([&name].into_iter(), known))?;
        }
        Ok(())
    }

    /// The parameters of a search that are plain text.
    pub fn search_terms(&self) -> SearchQuery {
        SearchQuery {
            q: self.text("q").map(Cow::into_owned),
            package_type: self.text("packageType").map(Cow::into_owned),
            supported_frameworks: self.all("supportedFramework").map(Cow::into_owned).collect(),
            ..SearchQuery::default()
        }
    }

    /// A search or an autocompletion under `/v1`.
    pub fn search_query(&self) -> Result<SearchQuery> {
        let query = SearchQuery {
            skip: self.number("skip")?,
            take: self.number("take")?,
            prerelease: self.flag("prerelease")?,
            semver2: true,
            ..self.search_terms()
        };
        query.check().map_err(Error::BadInput)?;
        Ok(query)
    }
}

pub fn missing(name: &str) -> Error {
    Error::BadInput(format!("the query parameter `{name}` is required"))
}
