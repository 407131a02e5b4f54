import cmath
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_grid.check import mistakes
from ffc_grid.diagram import FREE, Diagram
from ffc_grid.equipment import LoadModel
from ffc_grid.governors.governor import Start
from ffc_grid.importers.grid_file import read_draft
from support.block_diagrams import response
from support.common import DATA, ffc, refused, shared
from support.equipment import changed
from support.imports import (
    detailed_hz,
    edited,
    edits,
    imported,
    imports_or_is_refused,
    load_mw,
    stays_at_rest,
    voltages,
)
from support.raw_files import DYR, TRANSFORMERS, raw_text

STEP_UP, STAR = "".join(TRANSFORMERS.splitlines(True)[:4]), "".join(TRANSFORMERS.splitlines(True)[4:])
MACHINE = DYR.splitlines(True)[0]


def of_text(raw=None, dyr=DYR):
    Path("a.raw").write_text(raw or raw_text())
    Path("a.dyr").write_text(dyr or "")
    return imported("a.raw", dyr and "a.dyr", hz=None)


def test_the_smallest_pair():
    raw, dyr = (DATA / f"inputs/psse_two_bus.{suffix}" for suffix in ("raw", "dyr"))
    said = ffc("case", "import", raw, "--dyr", dyr, "--converter", "2:30", "--out", "a.toml").out
    assert "TGOV1" in said and "No mistakes" in ffc("case", "check", "a.toml").out
    case, _ = imported(raw, dyr)
    (m,) = case.machine
    assert (load_mw(case), m.rating_mva, m.inertia_s, m.droop, m.reheat_s) == ({2: 80}, 150, 5.5, 0.04, 7)
    assert m.reheat_share == pytest.approx(2 / 7) and m.exciter == "none"


def test_all_that_is_in_service_is_there_and_the_rest_is_named():
    case, table = of_text()
    assert case.nominal_hz == 50 and case.buses == (1, 2, 3, 4, 5, 7) and load_mw(case) == {4: 115, 5: -25}
    assert [(own.q_mvar, case.model_of(own)) for own in case.load[:3]] == [
        *((20, LoadModel(1, 2)), (2, LoadModel(1, 1)), (1, LoadModel(2, 2)))
    ]
    assert [(own.bus, own.q_mvar) for own in case.shunt] == [(4, 5), (3, 12), (3, 3)]
    assert [own.x_pu for own in case.branch[2:]] == pytest.approx([0.05, 0.01, 0.08])
    steam, salient = case.machine
    assert (steam.damping_pu, steam.reserve_up_mw + steam.reserve_down_mw) == pytest.approx((0.5, 120))
    assert (salient.governor, salient.exciter, salient.xq1, salient.dispatch_mw) == ("none", "none", 0.6, 30)
    assert case.unit_names[1:] == ["machine 1 (1)", "machine 1 (G2)"]
    for words in ("GENROU 1 taken", "GENSAL 1 approximated no saturation", "REGCA1 1 approximated", "GENCLS 1 ignored"):
        assert words in table
    for words in (
        "bus 1 ignored",
        "load 2 ignored",
        "generator 1 ignored",
        "branch 1 ignored",
        "constant power 1 guessed",
    ):
        assert words in table
    assert not mistakes(case) and stays_at_rest(case)


@pytest.mark.parametrize("version", [31, 32, 34, 35])
def test_every_version_gives_the_same_case(version):
    assert of_text(raw_text(version)) == of_text()


def test_blanks_for_commas_and_a_section_that_begins_twice():
    assert of_text(raw_text().replace(",", " "), DYR.replace(" ", ",").lower()) == of_text()
    twice = "0 / END OF TRANSFORMER DATA, BEGIN AREA DATA\n"
    assert of_text(raw_text().replace("0 / END\n1,0,0,10,'A'\n", f"{twice}1,0,0,10,'A'\n" * 2)) == of_text()


def test_a_switch_joins_two_buses():
    switch = "2,3,'1',0.0," + "0," * 12 + "1,1,1,1,'CB'\n"
    case, _ = of_text(raw_text(35, branch="", switches=switch))
    assert voltages(case)[2] == pytest.approx(voltages(case)[3], abs=1e-4)


@pytest.mark.parametrize(
    "lines",
    [
        "1,2,0,'1',2,2,1,0,0,2,'',1\n0.004,0.1,200\n20.4,0,0\n220,0\n",
        f"1,2,0,'1',3,3,1,0,0,2,'',1\n800000,{math.hypot(0.004, 0.1)},200\n1.0,20.4,0\n1.1,200\n",
        f"1,2,0,'1',1,1,1,0,0,2,'',1\n{0.002 / 1.1**2},{0.05 / 1.1**2},100\n{1.02 * 1.1},0,0\n1.1,0\n",
    ],
)
def test_a_transformer_is_the_same_in_any_units(lines):
    branch = of_text(raw_text(transformers=lines + STAR))[0].branch[1]
    assert (branch.r_pu, branch.x_pu, branch.tap) == pytest.approx((0.002, 0.05, 1.02))


def test_magnetising_a_phase_shift_and_an_open_winding():
    as_loss = STEP_UP.replace("1,1,1,0,0", "1,1,2,300000,0.005").replace("1.02,0,0", "1.02,0,30")
    case, table = of_text(raw_text(transformers=as_loss + STAR.replace("WINDINGS',1", "WINDINGS',3")))
    assert (case.shunt[-1].bus, case.shunt[-1].p_mw, case.shunt[-1].q_mvar) == pytest.approx((1, 0.3, -0.4))
    assert -36 < math.degrees(cmath.phase(voltages(case)[2] / voltages(case)[1])) < -30
    assert 5 not in case.buses and "bus on another island 1 ignored" in table


def test_dc_lines_are_fixed_power_less_their_losses():
    classic = "'LCC',1,10,20,200,0,0,0,I,0,20,1\n2,1,20,5,0,5,220\n4,1,20,5,0,5,110\n"
    vsc = "'VSC',1,0\n3,1,1,200,1,500,0,0\n5,2,1,10,1,500,0,0\n"
    case, table = of_text(raw_text(dc=classic, vsc=vsc, facts="'UPFC',2,3,1\n", multi_dc="'MT',1,1,1\n"))
    assert load_mw(case) == pytest.approx({2: 20, 4: 115 - 19.9, 3: 11, 5: -35})
    assert "FACTS device in series 1 not read" in table and "multi-terminal DC line 1 not read" in table
    assert all(case.model_of(own) == LoadModel() for own in case.load if own.bus != 4)


def test_with_no_dyr_the_guesses_are_marked():
    _, table = of_text(dyr=None)
    assert "generator 3 guessed" in table and "inertia_s = 4  # CHECK" in ffc("case", "import", "a.raw").out


def test_unknown_models_are_named_and_nothing_but_an_exciter_stands_in():
    more = "1 'PIDGOV' 1 1 2 3 /\n1 'ESST2A' 1 1 2 3 /\n1 'ST2CUT' 1 1 /\n9 'TGOV1' 1 1 /\n1 'USRMDL' G2 'OWN' 1 /\n"
    case, table = of_text(dyr=MACHINE + more)
    assert [(m.governor, m.exciter) for m in case.machine] == [("none", "sexs")] and load_mw(case)[1] == -30
    for words in ("PIDGOV 1 not read", "ESST2A 1 guessed", "ST2CUT 1 ignored", "no such generator", "OWN (USRMDL) 1"):
        assert words in table


def test_a_classical_machine_falls_as_its_inertia_says():
    constant_power = "0 'IEELAL' * 1 0 0 1 0 0 0 0 0 0 0 0 0 0 /\n"
    case, _ = of_text(dyr="1 'GENCLS' 1 6 0 /\n" + constant_power)
    case = changed(case, "converter", form="following")
    hz = detailed_hz(case, 2, 5.0, 2.0)[:, 1]
    assert case.load_model == LoadModel() and hz[-1] - hz[-101] == pytest.approx(-5 * 50 / (2 * 6 * 150), rel=0.04)


def power_for_speed(m, s):
    """Ours, as a transfer function, at half its rating and with the electrical power equal to the mechanical."""
    diagram = Diagram()
    ours = response(diagram, m.draw_governor(diagram, Start(0.5, FREE))[1], s)
    return ours["underspeed"] / (1 - ours["power"])


def ieeeg1(s):
    chest = 20 * (1 + 0.1 * s) / (1 + 0.2 * s) / (1 + 0.15 * s) / (1 + 0.25 * s)
    return chest * (0.3 + (0.3 + 0.4 / (1 + 0.4 * s)) / (1 + 8 * s))


def hygov(s):
    controller, water_s = (1 + 6 * s) / (0.4 * 6 * s * (1 + 0.05 * s)), 1.5 * 0.5 / 1.2
    return 1.2 * controller / (1 + 0.05 * controller) / (1 + 0.5 * s) * (1 - s * water_s) / (1 + s * water_s / 2)


def ggov1(s):
    controller = 1.5 * (10 + 2 / s)
    forward = controller / (1 + 0.5 * s) / (1 + 0.1 * s)
    return 2 * forward / (1 + 0.04 * forward / (1 + s))


@pytest.mark.parametrize(
    ("record", "theirs"),
    [
        ("'GAST' 1 0.05 0.4 0.1 3 1 2 1 0 0", lambda s: 20 / (1 + 0.4 * s) / (1 + 0.1 * s)),
        ("'IEEEG1' 1 0 0 20 0.2 0.1 0.15 1 -1 1 0 0.25 0.3 0 8 0.3 0 0.4 0.4 0 99 0 0", ieeeg1),
        ("'IEESGO' 1 0.2 0.1 0.15 0.25 8 0.4 20 0.7 0.571 1 0", ieeeg1),
        ("'HYGOV' 1 0.05 0.4 6 0.05 0.5 0.2 1 0 1.5 1.2 0 0", hygov),
        (
            "'GGOV1' 1 1 1 0.04 1 1 -1 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0" + " 1" * 7 + " 0 1 1 1 300 0" + " 1" * 4,
            ggov1,
        ),
    ],
)
def test_a_governor_answers_like_its_own_block_diagram(record, theirs):
    (machine,) = of_text(dyr=f"{MACHINE}1 {record} /")[0].machine
    s = 1j * np.array([0.001, 0.1, 0.3, 0.8])
    assert power_for_speed(machine, s) == pytest.approx(theirs(s), rel=0.1)


def test_a_gas_turbines_dead_band_and_transport_delay_are_kept():
    record = "1 'GGOV1' 1 1 1 0.04 1 1 -1 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0.3" + " 1" * 11 + " 300 0.0005 1 1 1 1 /"
    (machine,) = of_text(dyr=MACHINE + record)[0].machine
    assert (machine.dead_band_hz, machine.engine_delay_s) == pytest.approx((0.025, 0.3))


@pytest.mark.parametrize(("flag", "has_reserve"), [(0, (True, True)), (1, (False, True)), (2, (False, False))])
def test_a_base_loaded_unit_has_no_reserve(flag, has_reserve):
    case, table = of_text(raw_text(35).replace("999,0\n", f"999,0,{flag}\n", 1))
    assert (case.machine[0].reserve_up_mw > 0, case.machine[0].reserve_down_mw > 0) == has_reserve
    assert ("base load flag 1 taken" in table) == bool(flag)


def test_a_blank_identifier_does_not_shift_the_values():
    assert of_text(dyr=DYR.replace("'TGOV1' 1 ", "'TGOV1' ' ' ")) == of_text()


def test_a_time_that_is_cut_is_named():
    assert "T3 cut to 100 s" in of_text(dyr=DYR.replace("2.0 7.0", "2.0 700"))[1]


def test_an_exciter_answers_like_its_own_block_diagram():
    (m,) = of_text(dyr=f"{MACHINE}1 'IEEET1' 1 0 400 0.02 7 -7 1 0.8 0.03 1 0 0 0 0 0 /")[0].machine
    s = 1j * np.array([0.001, 0.1, 1, 3])
    forward = 400 / (1 + 0.02 * s) / (1 + 0.8 * s)
    ours = (
        m.exciter_gain
        * (1 + s * m.exciter_ratio * m.exciter_tb_s)
        / (1 + s * m.exciter_tb_s)
        / (1 + s * m.exciter_te_s)
    )
    assert ours == pytest.approx(forward / (1 + forward * 0.03 * s / (1 + s)), rel=0.1)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("raw", "0,100,33", "0,100,30", "line 1: is of version 30"),
        ("raw", "0,100,33", "1,100,33", "line 1: holds changes"),
        ("raw", "4,'1',1,1,1,100", "8,'1',1,1,1,100", "line 11: bus 8 is not in the bus data"),
        ("raw", "4,'1',1,1,1,100", "4,'1',1,1,1,1OO", "line 11: field 6 must be a number"),
        ("raw", "1,'G2'", "1,'1'", "line 18: generator 1 '1' appears twice"),
        ("raw", "1.02,0,0", "102,0,0", "line 25: tap: must be at most"),
        ("raw", raw_text()[raw_text().index("1,2,0,") :], "", "ends in its transformer data"),
        ("dyr", ".18 0 0 /", ".18 0 0", "line 1: GENROU takes 14 values, not 23"),
        ("dyr", "5.5", "0", "line 1: GENROU needs H above 0"),
        ("dyr", "0.7 /", "0.7", "line 7: no / ends this record"),
        ("dyr", "'GENSAL' G2", "'GENSAL' 1", "line 4: generator 1 '1' has its machine already"),
    ],
)
def test_a_bad_file_is_refused(name, old, new, words):
    for suffix, text in (("raw", raw_text()), ("dyr", DYR)):
        Path(f"a.{suffix}").write_text(text.replace(old, new) if suffix == name else text)
    assert f"a.{name}: {words}" in refused("case", "import", "a.raw", "--dyr", "a.dyr")


@given(st.sampled_from([31, 33, 35]), edits, st.booleans())
def test_any_edit_imports_as_a_case_or_is_refused(tmp_path_factory, version, changes, is_in_raw):
    raw, dyr = (tmp_path_factory.getbasetemp() / f"edited.{suffix}" for suffix in ("raw", "dyr"))
    raw.write_text(edited(raw_text(version), changes * is_in_raw))
    dyr.write_text(edited(DYR, changes * (not is_in_raw)))
    imports_or_is_refused(raw, dyr)


@pytest.mark.parametrize(("folder", "bus", "machines"), [("kundur_v33", 6, 4), ("wecc240_v32", 1002, 103)])
def test_public_models_match_their_own_power_flow(folder, bus, machines):
    raw, dyr = (next(shared(f"psse/{folder}").glob(f"*.{suffix}")) for suffix in ("raw", "dyr"))
    case, _ = imported(raw, dyr, {bus: 200}, hz=None)
    ours, theirs = voltages(case), read_draft(raw, dyr).buses
    turns = np.array([ours[own] / theirs[own] for own in theirs])
    assert len(case.machine) == machines and turns / turns[0] == pytest.approx(1, abs=1e-4) and stays_at_rest(case)


def test_a_wide_grid_with_fast_governors_checks_clean():
    raw, dyr = (next(shared("psse/wecc240_v32").glob(f"*.{suffix}")) for suffix in ("raw", "dyr"))
    case, table = imported(raw, dyr, {5002: 3000}, hz=None)
    assert "damper_pu = 2 1 guessed" in table and mistakes(case) == []
