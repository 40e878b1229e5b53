"""Measurements: accuracy in `evidence`, speed and memory in `speed`."""
