"""The site file, as people save it."""

from pathlib import Path

import pytest

from ffc_base.errors import InputError
from ffc_edge.model.site import load_site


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
