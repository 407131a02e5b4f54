"""Bytes to samples and ticks to bytes: C37.118, handshake and alignment. No I/O."""
