"""Benchmarks. Each module prints ratios against peers measured in the same run."""
