//! Tests of the public interface, on captures that the tests build.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "helpers of tests")]

mod blf;
mod compression;
mod containers;
mod ends;
mod fixtures;
#[cfg(target_os = "linux")]
mod interfaces;
mod link_events;
mod long_files;
mod marine_logs;
mod mf4;
mod mf4_files;
mod mutation;
mod other_logs;
mod pipes;
mod tables;
mod taps;
mod text_kinds;
mod text_logs;
mod transcript;
mod writer;
