"""Kafka: a topic as a source or a sink, and a consumer group's lag as a backlog."""

from .lag import LagSource as open_lag_source
from .sink import TopicSink as open_sink
from .source import TopicSource as open_source

__all__ = ["open_lag_source", "open_sink", "open_source"]
