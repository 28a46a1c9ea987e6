# The unit tests and the fuzzers.
