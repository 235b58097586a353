"""The measurements of docs/performance.md. Run `make bench`, or `python -m benchmarks --help`."""
