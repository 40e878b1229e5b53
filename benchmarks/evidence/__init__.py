"""Accuracy studies, from fixed seeds."""
