"""No output overwrites an input."""

import os
import shutil
from pathlib import Path

import pytest

from support.common import DATA, POLICY, refused

REPLAY = "edge", "replay", "--bundle", "a.ffc", "--site", "site.toml", "a.dat"


@pytest.mark.parametrize(
    "command",
    [
        (*REPLAY, "--csv", "a.ffc"),
        (*REPLAY, "--csv", "site.toml"),
        (*REPLAY, "--csv", "link"),
        (*REPLAY, "--csv", "b.png", "--plot", "b.png"),
        ("edge", "export", "a.dat", "--comtrade", "a.cfg"),
        ("hil", "run", "a.ffc", "--save-baseline", "a.ffc"),
        ("hil", "run", "a.ffc", "--suite", "site.toml", "--save-baseline", "site.toml"),
        ("export", "run", "--out", "run/best.npz"),
    ],
    ids=" ".join,
)
def test_it_is_refused(command):
    shutil.copy(POLICY, "a.ffc")
    shutil.copy(DATA / "v1/activation.ffcrec", "a.dat")
    shutil.copytree(DATA / "v1/run", "run")
    Path("site.toml").write_text("shadow = true")
    os.link("a.ffc", "link")
    assert "would be overwritten" in refused(*command)


@pytest.mark.parametrize("name", [".", "..", "/"])
def test_a_key_needs_a_name(name):
    assert "is a folder" in refused("keygen", name)


@pytest.mark.parametrize("part", ["a", ' "a.b\\"" ', "'a b'"])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "a = {{ {} = 1 }}"])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(part, line):
    Path("a.toml").write_text("\n" + line.format(".".join([part] * 101)))
    assert "a.toml: line 2: a key has over 100 parts" in refused("case", "check", "a.toml")
