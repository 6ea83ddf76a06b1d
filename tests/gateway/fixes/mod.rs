//! Fix plans: planned, checked and applied.
