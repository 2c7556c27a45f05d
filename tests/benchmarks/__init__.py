"""Measurements, run as `python -m benchmarks.<name>` from the tests folder. None of them is a test."""
