//! One upstream feed: its dialect, its faults and the way to it.

mod dialects;
mod faults;
mod health;
mod lenient_parsing;
mod network;
