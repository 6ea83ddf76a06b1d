//! The one feed that callers see.

mod render;

pub use render::Rendering;
