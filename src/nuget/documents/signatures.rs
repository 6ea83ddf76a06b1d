//! The repository's signing certificates.

use serde::Deserialize;

use super::{Malformed, Slot, View};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Index<'a> {
    #[serde(borrow)]
    pub signing_certificates: Vec<Certificate<'a>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Certificate<'a> {
    #[serde(borrow)]
    pub content_url: Slot<'a>,
}

pub struct CertificateLinks(pub Vec<String>);

impl View for CertificateLinks {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let certificates = super::object::<Index>(document)?.signing_certificates;
        Ok(Self(certificates.iter().filter_map(|it| Some(super::text(it.content_url)?.into_owned())).collect()))
    }

    fn weight(&self) -> usize {
        self.0.len() * 256
    }
}
