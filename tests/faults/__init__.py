"""The fault run: see run.sh."""
