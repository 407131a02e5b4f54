"""How much of a serial line a stream takes."""

from ffc_edge.wire.c37.config import Config

BITS_PER_BYTE = 10
# A full line never catches up after a configuration frame.
MAX_LOAD = 0.9


def bits_per_s(config: Config) -> float:
    return config.frame_size * BITS_PER_BYTE * config.frames_per_s
