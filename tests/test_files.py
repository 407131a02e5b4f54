import os
from pathlib import Path

import pytest

from ffc_base.errors import InputError
from ffc_base.files import write_atomic
from ffc_edge.site import load_site


@pytest.mark.parametrize(
    ("data", "name"),
    [('name = "Zürich"'.encode("cp1252"), "Zürich"), ('name\xa0= "a" # Подстанция'.encode("cp1251"), "a")],
)
def test_a_code_page_is_read_where_it_cannot_mislead(data, name):
    Path("site.toml").write_bytes(data)
    assert load_site(Path("site.toml")).name == name


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ('shadow = true\nname = "Подстанция"'.encode("cp1251"), "line 2: its encoding cannot be told"),
        (b"\n", "is empty"),
        (b"\x7fELF\x02\x01" + b"x" * 50 + b"\0", "is not a text file"),
        (b"#" * (2 << 20), "larger than the limit of 1 MiB"),
        (b'shadow = "false"', "shadow: must be true or false"),
        (b"shadow = true\nShadow = false", "given twice"),
        (b"station = [{ bus = 1 }, { bus = 2, idcode = 1 }]", "one PMU cannot stand for two buses"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_site_file_that_could_mislead_is_refused(data, words):
    Path("site.toml").write_bytes(data)
    with pytest.raises(InputError, match=rf"^site\.toml: .*{words}"):
        load_site(Path("site.toml"))


def test_a_write_follows_links_and_never_replaces_a_pipe():
    Path("link").symlink_to("target")
    write_atomic(Path("link"), "new")
    assert Path("link").is_symlink() and Path("target").read_text() == "new"
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_atomic(Path("pipe"), "through")
    assert os.read(reader, 99) == b"through" and Path("pipe").is_fifo()
    os.close(reader)
