"""Prometheus: a PromQL query as a source, over a past range or live."""

from .source import QuerySource as open_source

__all__ = ["open_source"]
