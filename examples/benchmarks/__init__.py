"""Timings of ssfactor beside its peers: `python -m examples.benchmarks --help`."""
