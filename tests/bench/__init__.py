"""Benchmarks, run by run.sh. They are not tests, and CI does not run them."""
