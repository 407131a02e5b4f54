import os
from pathlib import Path

from ffc_base.files import write_atomic


def test_a_write_follows_links_and_never_replaces_a_pipe():
    Path("link").symlink_to("target")
    write_atomic(Path("link"), "new")
    assert Path("link").is_symlink() and Path("target").read_text() == "new"
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_atomic(Path("pipe"), "through")
    assert os.read(reader, 99) == b"through" and Path("pipe").is_fifo()
    os.close(reader)
