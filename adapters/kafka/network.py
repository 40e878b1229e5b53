"""kafka-python's network layer, with three of its habits mended.

It retries a refused password until it times out, and then reports only the time-out. It ignores
``allow_auto_create_topics``, so a reader would bring a deleted topic back. And at the debug level
it logs the bytes that it sends, passwords among them.
"""

import logging
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

_WIRE_LOGGERS = ("kafka.net.connection", "kafka.protocol.parser")
_REFUSALS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)


class Network:
    """A client's ``kafka_client`` setting. `failure` is why a connection last failed."""

    def __init__(self) -> None:
        self.failure: Exception | None = None
        self._client: Any = None

    def __call__(self, **config: Any) -> Any:
        if config.get("sasl_plain_password"):
            for name in _WIRE_LOGGERS:
                logging.getLogger(name).addFilter(_above_debug)
        selector = NetworkSelector(**config)
        manager = _Manager(self, selector, **config)
        manager.cluster.config["allow_auto_create_topics"] = config.get(
            "allow_auto_create_topics", False
        )
        self._client = KafkaNetClient(selector, manager)
        return self._client

    def note(self, failure: Exception) -> None:
        # The last attempt is often cut short by the deadline, which says less than the one before.
        if self.failure is None or not isinstance(failure, errors.KafkaTimeoutError):
            self.failure = failure

    def close(self) -> None:
        """Stop the I/O thread, which a client's constructor leaves running when it fails."""
        if self._client is not None:
            self._client.close()


class _Manager(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, network: Network, selector: Any, /, **config: Any) -> None:
        super().__init__(selector, **config)
        self._network = network

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        if self.bootstrapped:
            return super().get_connection(*arguments, **options)
        if isinstance(self._network.failure, _REFUSALS):
            raise self._network.failure
        connection = super().get_connection(*arguments, **options)
        connection.init_future.add_errback(self._network.note)
        return connection


def _above_debug(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG
