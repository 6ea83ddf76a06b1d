//! How the commands find projects, and which of their files count.

mod coverage;
mod out_of_date;
mod provenance;
mod search;
mod solutions;
