"""Benchmarks. Run one as ``python -m bench.NAME --data FOLDER``; docs/benchmarks.md lists them."""
