"""TLS settings and secrets, the same for every server that streamq connects to."""

import os
import ssl
from pathlib import Path

from streamq.errors import UsageError

from .endpoint import Endpoint

SECURITY_OPTIONS = ("tls", "ca", "cert", "key", "key_password_file", "user", "password_file")


class Secret(str):
    """Text that stays hidden when a library logs its settings, as kafka-python does."""

    def __repr__(self) -> str:
        return "'***'"


def read_secret(endpoint: Endpoint, service: str, name: str) -> Secret | None:
    """Read the file that the option ``NAME_file`` names, or else ``STREAMQ_SERVICE_NAME``."""
    path = endpoint.options.get(f"{name}_file")
    if path is None:
        text = os.environ.get(f"STREAMQ_{service}_{name}".upper(), "")
        return Secret(text) if text else None
    try:
        text = Path(path).expanduser().read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UsageError(f"cannot read the file that {name}_file names: {error.strerror}") from None
    except ValueError:
        text = ""
    if not text or not text.isprintable():
        raise UsageError(f"the file that {name}_file names must hold one line of text")
    return Secret(text)


def read_login(endpoint: Endpoint, service: str) -> tuple[str, Secret] | None:
    """Give the user's name and password, or None if the URL names no user."""
    if "user" not in endpoint.options:
        if "password_file" in endpoint.options:
            raise UsageError("password_file= needs user=NAME")
        return None
    password = read_secret(endpoint, service, "password")
    if password is None:
        raise UsageError(f"user= needs password_file=PATH or STREAMQ_{service.upper()}_PASSWORD")
    return endpoint.options["user"], password


def tls_context(endpoint: Endpoint, service: str, sends_secret: bool) -> ssl.SSLContext | None:
    """Give a context that verifies the server, or None for plain text.

    TLS is on whenever there is a certificate to use or a secret to send, unless ``tls=false``.
    """
    authority, certificate, key = (
        Path(endpoint.options[name]).expanduser() if name in endpoint.options else None
        for name in ("ca", "cert", "key")
    )
    if key and not certificate:
        raise UsageError("key= needs cert=PATH")
    if not endpoint.switch("tls", default=bool(sends_secret or authority or certificate)):
        return None
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise UsageError(f"cannot load ca={authority}: {error.strerror}") from None
    if certificate:
        # With no password at all, OpenSSL would prompt on the terminal.
        password = read_secret(endpoint, service, "key_password") or ""
        try:
            context.load_cert_chain(certificate, key, password)
        except OSError as error:
            raise UsageError(
                f"cannot load cert={certificate} with its key and key password: {error.strerror}"
            ) from None
    return context
