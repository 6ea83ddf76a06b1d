//! Undoes a content coding piece by piece, so that a small body cannot inflate into a large buffer.

use flate2::{Decompress, FlushDecompress, Status};

use crate::{nuget::Malformed, upstream::Coding};

const WINDOW_BITS: u8 = 15;

pub(super) struct Inflater {
    coding: Coding,
    state: Option<Decompress>,
    input: Vec<u8>,
    /// Set while a call may yield more without any more input.
    has_more: bool,
    is_ended: bool,
}

impl Inflater {
    pub fn of(coding: Coding) -> Option<Self> {
        let inflater = || Self { coding, state: None, input: Vec::new(), has_more: false, is_ended: false };
        (coding != Coding::Identity).then(inflater)
    }

    pub fn needs_input(&self) -> bool {
        !self.has_more
    }

    /// Takes more of the coded body, and returns up to `most` plain bytes.
    pub fn inflate(&mut self, coded: &[u8], most: usize) -> Result<Vec<u8>, Malformed> {
        if self.is_ended {
            return Ok(Vec::new());
        }
        self.input.extend_from_slice(coded);
        let state = self.state.get_or_insert_with(|| match self.coding {
            Coding::Gzip => Decompress::new_gzip(WINDOW_BITS),
            // Servers send deflate both with zlib's header and without.
            _ => Decompress::new(self.input.first().is_some_and(|byte| byte & 0x8F == 0x08)),
        });
        let mut plain = Vec::with_capacity(most);
        let before = state.total_in();
        let status = state.decompress_vec(&self.input, &mut plain, FlushDecompress::None);
        self.is_ended = status.map_err(|_| Malformed::new("its compression is broken"))? == Status::StreamEnd;
        self.input.drain(..(state.total_in() - before) as usize);
        self.has_more = !self.is_ended && plain.len() == plain.capacity();
        Ok(plain)
    }

    /// The whole of a body that may inflate to `limit` bytes.
    pub fn inflate_all(mut self, coded: &[u8], limit: u64) -> Result<Vec<u8>, Malformed> {
        let mut plain = self.inflate(coded, 64 * 1024)?;
        while self.has_more && plain.len() as u64 <= limit {
            plain.extend(self.inflate(&[], 64 * 1024)?);
        }
        if plain.len() as u64 > limit {
            return Err(Malformed::new("it inflates past upstream.max_document_size"));
        }
        if !self.is_ended {
            return Err(Malformed::new("its compression is cut short"));
        }
        Ok(plain)
    }
}
