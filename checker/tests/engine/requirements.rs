//! Users' requirements: against a naive judge, live against a file, at their limits, and with mistakes.

mod comparisons;
mod limits;
mod mistakes;
mod naive_expressions;
mod naive_patterns;
mod naive_scope;
mod properties;
mod random;
mod trace;
mod written;
