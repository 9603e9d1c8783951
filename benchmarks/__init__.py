"""The measurements that the manual reports. See docs/benchmarks.md."""
