"""Drift, speed and memory beside KISS-ICP and RKO-LIO. See docs/benchmarks.md."""
