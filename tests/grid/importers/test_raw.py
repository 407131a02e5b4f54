from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_grid.importers.psse.network import draft_of_raw
from support.common import DATA, refused
from support.imports import edited, edits
from support.raw_files import TRANSFORMERS, raw_text

HEAD, IMPEDANCE = TRANSFORMERS.splitlines(True)[:2]
STAR = "".join(TRANSFORMERS.splitlines(True)[4:])
LCC = "'{}',1,10,20,200\n2,1\n4,1\n"


def draft_of(text):
    return draft_of_raw(text, Path("a.raw"))[0]


def grid_of(text):
    return replace(draft_of(text), findings={})


def noted(text, verdict):
    return {what: which for (what, own, _), which in draft_of(text).findings.items() if own == verdict}


def sample(name):
    return (DATA / f"inputs/{name}.raw").read_text()


def test_a_branch_out_of_service_may_name_any_bus():
    text = sample("dead_branch")
    assert grid_of(text) == grid_of(sample("one_title").replace("ONE TITLE", "TWO\nTITLES"))
    assert noted(text, "ignored") == {"branch": ["77-3"]}


@pytest.mark.parametrize(
    ("section", "record"),
    [
        ("load", "77,'1',{},1,1,5\n"),
        ("shunt", "77,'1',{},0,5\n"),
        ("generator", "77,'1',5" + "," * 13 + "{}\n"),
        ("branch", "2,-77,'1',0,0.1" + "," * 19 + "{}\n"),
        ("switches", "77,2,'1'" + "," * 14 + "{}\n"),
        ("transformer", "1,77,0,'1',1,1,1,0,0,2,'',{}\n0,0.1\n1\n1\n"),
        ("transformer", "1,2,77,'1',1,1,1,0,0,2,'',{}\n0,0.1,,0,0.1,,0,0.1\n1\n1\n1\n"),
        ("dc", "'A',{},10,20,200\n2,1\n77,1\n"),
        ("vsc", "'A',{},0\n77,1,1,200\n5,2,1,10\n"),
        ("facts", "'A',77,0,{}\n"),
        ("switched", "77,'1',1,0,{}\n"),
    ],
)
def test_only_what_is_in_service_needs_its_bus(section, record):
    assert grid_of(raw_text(35, **{section: record.format(0)})) == grid_of(raw_text(35, **{section: ""}))
    with pytest.raises(InputError, match="bus 77 is not in the bus data"):
        draft_of(raw_text(35, **{section: record.format(1)}))


@pytest.mark.parametrize(("status", "buses"), [(4, "77,4,5"), (2, "3,77,5"), (3, "3,4,77")])
def test_an_open_winding_may_name_any_bus(status, buses):
    known = STAR.replace("WINDINGS',1", f"WINDINGS',{status}")
    assert grid_of(raw_text(transformer=known.replace("3,4,5", buses))) == grid_of(raw_text(transformer=known))


def test_a_line_of_commas_stands_for_its_defaults():
    branch = draft_of(sample("blank_winding")).branches[-1]
    assert (branch.r_pu, branch.x_pu, branch.tap) == (0.002, 0.06, 1)


@pytest.mark.parametrize("line", ["", "  ", ",,,", "/ all defaults", ",0", ",,0"])
@pytest.mark.parametrize("count", [1, 4])
def test_any_winding_may_be_all_defaults(line, count):
    for record in (HEAD + IMPEDANCE + "{0}\n1.0\n", HEAD + IMPEDANCE + "{0}\n{0}\n\n", STAR.replace("0.98,0,0", "{0}")):
        own, spelt_out = (raw_text(transformer=record.format(winding) * count) for winding in (line, "1.0"))
        assert grid_of(own) == grid_of(spelt_out)


@pytest.mark.parametrize("line", ["", ",,"])
def test_a_blocked_dc_line_may_have_blank_ends(line):
    blocked = f"'OFF',0\n{line}\n{line}\n"
    own = raw_text(dc=blocked + LCC.format("A") + blocked * 2, vsc=blocked)
    assert grid_of(own) == grid_of(raw_text(dc=LCC.format("A")))


@pytest.mark.parametrize("end", ["\n\n", "\n\n\n", "\n,,,\n"])
@pytest.mark.parametrize("transformers", [TRANSFORMERS, "1,2,0,'1',2\n0,0.1\n20,20\n220,220\n"])
def test_blank_lines_that_only_space_a_file_out_are_passed_over(end, transformers):
    text = raw_text(dc=LCC.format("A"), transformer=transformers)
    head, body = text.split("ONE\n\n")
    assert grid_of(f"{head}ONE\n\n" + body.replace("\n", end)) == grid_of(text)


def test_a_record_that_lacks_a_line_is_refused():
    with pytest.raises(InputError, match="line 25: this transformer has 3 of its 4 lines"):
        draft_of(raw_text(transformer=HEAD + IMPEDANCE + "1.0\n"))
    with pytest.raises(InputError, match="line 29: should begin a transformer; does the one at line 25 lack a line"):
        draft_of(raw_text(transformer=HEAD + IMPEDANCE + "1.0\n" + STAR))


def test_a_missing_title_is_named():
    assert "one_title.raw: line 3: a title line is missing" in refused("case", "import", DATA / "inputs/one_title.raw")


@pytest.mark.parametrize("version", [31, 34])
@pytest.mark.parametrize(
    ("titles", "words"),
    [
        ("", "line 2: both title lines are missing"),
        ("\n", "line 3: a title line is missing"),
        ("A\nB\nC\n", "line 4: should be the first bus; is it a third title line"),
        ("A\nB\n2030 SUMMER PEAK\n", "line 4: should be the first bus; is it a third title line"),
    ],
)
def test_too_few_or_too_many_titles(version, titles, words):
    with pytest.raises(InputError, match=words):
        draft_of(raw_text(version).replace("ONE\n\n", titles))


@pytest.mark.parametrize("title", ["14 BUS 2020", "39 buses, 10 machines", "2021 10 07 18", "0", "Q"])
def test_a_title_may_begin_with_a_number(title):
    assert draft_of(raw_text().replace("ONE\n\n", f"{title}\n{title}\n")) == draft_of(raw_text())


def test_version_36_gives_the_same_grid():
    switches = "2,3,'1',0.001,{0}1,1,1,1,'CB'\n2,3,'2',0.001,{0}0,1,1,1,'CB'\n"
    older = raw_text(35, switches=switches.format("0," * 12))
    assert draft_of(raw_text(36, switches=switches.format("'SET',"))) == draft_of(older)
    assert draft_of(raw_text(36, droop="", ratings="")) == draft_of(raw_text(35))
    # Other programs write the number 36 over the layout of version 35.
    assert draft_of(older.replace("0,100,35", "0,100,36")) == draft_of(older)
    named = raw_text(35, branch="").replace("5\n0 / END", "5\n0 / END, BEGIN GENERATOR DATA")
    named = named.replace("999,0\n0 / END", "999,0\n0 / END, BEGIN BRANCH DATA")
    assert draft_of(named.replace("0,100,35", "0,100,36")) == draft_of(named)
    with pytest.raises(InputError, match="is of version 37; RAW versions 31 to 36 can be read"):
        draft_of(raw_text(37))


def test_power_that_is_left_out_is_not_read_unless_it_is_out_of_service():
    def text(status):
        sections = {"facts": f"'UPFC',2,3,{status}\n", "induction": f"4,'M',{status}\n", "correction": "1,0.9,1.1\n"}
        multi_dc = f"'MT',2,2,1,{status},2\n2,1\n4,1\n1,2\n2,4\n1,2,'1',1,5\n"
        return raw_text(36, **sections, multi_dc=multi_dc, gne="'G','MODEL',1,4,0,0,0\n" * status)

    assert noted(text(1), "not read") == {
        "FACTS device in series": ["UPFC"],
        "multi-terminal DC line": ["MT"],
        "induction machine": ["4 'M'"],
        "line of GNE device data": ["line 65"],
    }
    assert not noted(text(0), "not read") and "induction machine" in noted(text(0), "ignored")


def test_a_bypassed_branch_is_named():
    assert noted(raw_text(36).replace("0.03,1,0,", "0.03,1,1,"), "not read") == {"bypass of a branch": ["2-3"]}


def test_each_infeed_has_an_id_of_its_own_at_its_bus():
    load = "5,'A',1,1,1,9,0,0,0,0,0,1,1,0,3,0,1\n"
    text = raw_text(34, load=load * 2, dc=LCC.format("North 1") + LCC.format("W").replace("4,1", "5,1"))
    assert [(source.bus, source.id) for source in draft_of(text).sources if source.bus > 1] == [
        *((5, "DG-A"), (5, "DG-A-2"), (5, "W")),
        *((2, "NORTH 1"), (4, "NORTH 1"), (2, "W"), (5, "W-2")),
    ]


@settings(max_examples=40)
@given(st.sampled_from([33, 36]), edits, st.lists(st.tuples(st.integers(0, 99), st.sampled_from(["", "\n", ",,\n"]))))
def test_any_lost_or_blank_line_gives_a_grid_or_a_clear_error(version, changes, replaced):
    lines = edited(raw_text(version, dc=LCC.format("A"), multi_dc="'MT',1,0,0,1\n2,1\n"), changes).splitlines(True)
    for at, line in replaced[:2]:
        lines[at % len(lines)] = line
    try:
        ids = [(source.bus, source.id) for source in draft_of("".join(lines)).sources]
        assert len(set(ids)) == len(ids)
    except InputError as error:
        assert str(error).startswith("a.raw: ")
