//! The `buslint` command.

fn main() {}
