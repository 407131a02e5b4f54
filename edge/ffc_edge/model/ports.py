"""What a port's name means."""

import re
from urllib.parse import urlsplit

from ffc_base.errors import InputError

_BARE_ADDRESS = re.compile(r"\d+(\.\d+){3}(:\d*)?|[\w.-]+:\d+|localhost", re.IGNORECASE)


def tcp_address(port: str) -> tuple[str, int] | None:
    if not port.lower().startswith(("socket://", "tcp://")):
        return None
    try:
        parts = urlsplit(port)
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"{port}: must be tcp://HOST:PORT, with a port from 1 to 65535")


def require_port(port: str) -> None:
    """An address that lacks its scheme or its port would be taken for a serial device, and waited for for ever."""
    if not tcp_address(port) and _BARE_ADDRESS.fullmatch(port):
        raise InputError(f"{port}: an address must be written tcp://HOST:PORT")
