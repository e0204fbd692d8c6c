"""The rows of scripts/benchmark, a module for each job."""
