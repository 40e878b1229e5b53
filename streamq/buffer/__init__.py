"""Estimates from backlog samples."""
