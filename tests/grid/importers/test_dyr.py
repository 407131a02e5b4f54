"""What each kind of DYR record becomes, and that none which bears on the frequency is lost in silence."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_grid.baselines.optimum import largest_droop_step_mw
from ffc_grid.equipment import LoadModel, SheddingStage
from ffc_grid.importers.psse.dynamics import add_dynamics
from ffc_grid.importers.psse.dyr import read_dyr
from ffc_grid.importers.psse.network import draft_of_raw
from support import dyr_records as records
from support.dyr_records import DEGOV1, ESST4B, IEEEG1, IEEEST, INPUTS, RAW, ROTORS, SEXS, TGOV1, dyr_text, ggov1
from support.imports import edited, edits, imported, imports_or_is_refused

BASE = dyr_text(SEXS, TGOV1)
FIRST_ONLY = dyr_text().replace(ROTORS.splitlines(True)[1], "")
GENTPJ = "7 0.03 0.5 0.05 6 0 1.9 1.8 0.32 0.5 0.25 0.25 0.18 0 0 0"
WSIEG1 = IEEEG1.replace("IEEEG1", "WSIEG1") + " 0.0006 0 0 0 0 1 1 0 0 0 0 0 0 0"
REGCA1 = "2 'REGCA1' 1 1 0.02 10 0.9 0.5 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 999 -999 1 /\n"
REECB1 = "2 'REECB1' 1" + " 0" * 29 + " 0.05 /\n"
REPCA1 = "2 'REPCA1' 1 0 0 0 '0 ' 0 0 1" + " 0" * 18 + " -0.0006 0.0006 9 -9 1 0 0.1 20 25 /\n"
LDSH = "49 0.1 0.2 0 0 0 0 0 0 0.05"
LDS3 = "0 '0 ' 0 49 0.1 0.05 0.2 48.5 0.2 0.06 0.3" + " 0" * 13
# Bus 3 has the loads 1, B and C, of which C is out of service. Bus 2 has one in its bus's area and zone, and bus 1 a
# negative one.
LOADS = RAW.read_text().replace("2,1,1,1,1.02", "2,2,7,1,1.02")
LOADS = LOADS.replace(
    "3,'1',1,1,1,140.0,20.0,0,0,0,0,1,1,0\n",
    "3,'1',1,1,1,90,20\n3,'B',1,1,5,20,0,10,0,0,0,4\n3,'C',0,1,1,50\n2,'1',1,,,25\n1,'1',1,1,1,-5\n",
)


def drafted(dyr, raw=None, converter_buses=()):
    draft, units = draft_of_raw(raw or RAW.read_text(), RAW)
    add_dynamics(draft, units, read_dyr(dyr, Path("a.dyr")), converter_buses)
    return draft


def verdicts(draft, verdict):
    return [what for what, own, _ in draft.findings if own == verdict]


def second(*own):
    """The keys of machine 2 with these records."""
    return drafted(dyr_text(*own)).sources[1].machine


@pytest.mark.parametrize(
    ("name", "holds_mw"),
    [*((name, 26.85) for name in ("base", "ieeeg1", "wsieg1", "gentpj", "hash_comment")), ("ggov1_ldref", 6.28)],
)
def test_droop_holds_what_the_file_gives(name, holds_mw):
    case, table = imported(RAW, INPUTS / f"{name}.dyr", {3: 20}, hz=None)
    assert largest_droop_step_mw(case, 3) == pytest.approx(holds_mw, abs=0.01) and "not read" not in table
    assert case.machine[1].reserve_up_mw == pytest.approx(2 if "ldref" in name else 120)


@pytest.mark.parametrize(("name", "kind", "droop"), [("degov1", "diesel", 0.05), ("ggov1_iso", "pid", 0)])
def test_diesel_and_isochronous_governors_are_read(name, kind, droop):
    machine = imported(RAW, INPUTS / f"{name}.dyr", {3: 20}, hz=None)[0].machine[1]
    assert (machine.governor, machine.own_droop) == (kind, droop)


def as_users(record, name):
    _, id, *values = record.split()
    return f"'USRMDL' {id} '{name}' 5 0 0 {len(values)} 2 2 {' '.join(values)}"


@pytest.mark.parametrize(
    "plain",
    [
        *(TGOV1, IEEEG1, DEGOV1, "'GAST' 1 0.05 0.4 0.1 3 0.9 2 1 0 0.5"),
        *("'IEESGO' 1 0.2 0.1 0.15 0.25 8 0.4 20 0.7 0.5 1 0", "'HYGOV' 1 0.05 0.4 6 0.05 0.5 0.2 1 0 1.5 1.2 0 0"),
    ],
)
def test_a_dead_band_variant_is_its_parent_with_a_band_and_a_rating(plain):
    name = plain.split("'")[1]
    variant, parent = plain.replace(name, f"{name}D"), drafted(dyr_text(plain)).sources[1]
    banded = second(f"{variant} 0.001 -0.001 0")
    assert banded == parent.machine | {"dead_band_hz": 0.05} == second(as_users(f"{plain} 0.001 -0.001 0", f"{name}DU"))
    half = drafted(dyr_text(f"{variant} 0 0 100")).sources[1]
    assert half.machine["droop"] == pytest.approx(2 * parent.machine["droop"])
    assert half.range_mw[1] == pytest.approx(parent.range_mw[1] / 2)


def test_other_spellings_of_steam_and_gas_governors():
    banded = second(IEEEG1) | {"dead_band_hz": pytest.approx(0.03)}
    one_shaft = IEEEG1.replace("1 0 0 20", "1 20") + " 0.0006 -0.0006 0"
    assert second(WSIEG1) == banded and second(as_users(one_shaft, "IEEEG1SDU")) == banded
    assert second(as_users(ggov1() + " 0.001 -0.001", "GGOV1DU")) == second(ggov1(db=0.001))
    assert second("'DEGOV' 1 0.2 0.05 0 8 1 0.01 0.04 0.02 1 0")["droop"] == 0


@pytest.mark.parametrize(
    ("record", "blocked"),
    [
        (TGOV1.replace("TGOV1", "TGOV1D") + " 0.001 -1 0", "reserve_up_mw"),
        (IEEEG1.replace("0.015 -1", "0 -1"), "reserve_up_mw"),
        (ggov1(Rclose=0), "reserve_down_mw"),
        (WSIEG1.replace("-1 1 0", "-1 0 0")[:-1] + "2", "reserve_up_mw"),
        (WSIEG1[:-1] + "1", "reserve_down_mw"),
    ],
)
def test_a_valve_that_cannot_move_one_way_has_no_reserve_that_way(record, blocked):
    assert {key: mw for key, mw in second(record).items() if "reserve" in key} == {blocked: 0}


def test_a_cross_compound_unit_governs_both_its_machines():
    low, high = drafted(dyr_text(records.CROSS_COMPOUND, first=())).sources
    gains_mw = [own.rating_mva / own.machine["droop"] for own in (high, low)]
    assert gains_mw == pytest.approx([20 * 300 * 0.5714, 20 * 300 * 0.4286])


@pytest.mark.parametrize(
    "record",
    [
        *(f"'{name}' 1 {GENTPJ}" for name in ("GENTPJ", "GENTPJ1", "GENTPJU1")),
        f"'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1\n {GENTPJ}",
        f"'USRMDL'\n 1 'GENQECU' 1 1 1 16 6 1 2 {GENTPJ}",
        f"'GENQEC' 1 2 {GENTPJ}",
    ],
)
def test_a_newer_machine_model_is_the_round_rotor(record):
    assert drafted(f"{FIRST_ONLY}2 {record} /").sources[1].machine == second()


@pytest.mark.parametrize(
    ("text", "what"),
    [
        (dyr_text("'PIDGOV' 1 1 2 3"), "PIDGOV"),
        (dyr_text("'USRMDL' 1 'OWN' 5 0 0 1 1 1 7"), "OWN (USRMDL)"),
        (dyr_text(TGOV1.replace("0.05", "0")), "TGOV1"),
        (dyr_text(TGOV1, "'LCFB1' 1 1 1 0 1 0 1 0 1 1"), "LCFB1"),
        (dyr_text(TGOV1, "'EXOTIC' 1 1"), "EXOTIC"),
        (dyr_text(ggov1(Rselect=0, Kimw=0.01)), "GGOV1"),
        (dyr_text(WSIEG1.replace("0 0 1 1 0 0", "0 0 0.5 0.7 1 1")), "WSIEG1"),
        (dyr_text(records.CROSS_COMPOUND.replace("1 1 1 20", "1 0 0 20")), "IEEEG1"),
        (dyr_text(records.CROSS_COMPOUND.replace("1 1 1 20", "1 9 1 20")), "IEEEG1"),
        (FIRST_ONLY + "2 'GENTRA' 1 1 2 3 /", "GENTRA"),
        (FIRST_ONLY + "2 'WT1G1' 1 1 2 3 /", "WT1G1"),
        (FIRST_ONLY, "generator with no machine model"),
        (FIRST_ONLY + REGCA1 + REPCA1, "REPCA1"),
        (FIRST_ONLY + REGCA1 + "2 'USRMDL' 1 'PLNTBU1' 107 0 /", "PLNTBU1 (USRMDL)"),
        (FIRST_ONLY + "2 'REGFMA1' 1 1 /", "REGFMA1"),
        (FIRST_ONLY + "2 'DERA1' 1 1 /", "DERA1"),
        (BASE + f"9 {TGOV1} /", "TGOV1"),
        (BASE + f"2 {TGOV1.replace(' 1 ', ' G ', 1)} /", "TGOV1"),
        (BASE + "1 'FRQTPAT' 1 1 '1' 47 52 1 0.08 /", "FRQTPAT"),
        (BASE + "7 'USRMSC' 'FRQDCA' 512 2 6 4 0 1 /", "FRQDCA (USRMSC)"),
        *((BASE + f"3 '{name}' 1 1 2 /", name) for name in ("DLSHBL", "LDSTBL", "LVSHBL", "CLODBL", "CIM5BL")),
        (BASE + "3 'USRLOD' * 'CMLDBLU2' 12 1 2 133 27 146 48 /", "CMLDBLU2 (USRLOD)"),
        (BASE + "'LINK' 'CDC4T' 1 2 /", "CDC4T"),
        (BASE + f"3 'LDSHBL' 7 {LDSH} /", "LDSHBL"),
        (BASE + f"3 'LDSHBL' 1 {LDSH.replace('49', '59')} /", "LDSHBL"),
        (BASE + f"3 'LDSHBL' 1 {LDSH.replace('0.1', '90')} /", "LDSHBL"),
        (BASE + f"3 'LDS3BL' 1 2 {LDS3[2:]} /", "LDS3BL"),
        (BASE + "0 'LDFRAL' * -1 0 0 0 /", "LDFRAL"),
        (dyr_text(f"{SEXS} / 2 {TGOV1}"), "TGOV1"),
    ],
)
def test_what_bears_on_the_frequency_and_is_left_out_is_not_read(text, what):
    assert verdicts(drafted(text), "not read") == [what]


@pytest.mark.parametrize(
    ("own", "verdict"),
    [
        (["'AC7B' 1 1"], "guessed"),
        (["'USRMDL' 1 'OWN' 4 0 0 1 1 1 7"], "guessed"),
        (["'ESST4B' 1 1 2 3"], "guessed"),
        ([SEXS, "'PSS4B' 1 1"], "ignored"),
        ([SEXS, IEEEST.replace("1 1 0", "1 5 3")], "ignored"),
        ([SEXS, IEEEST.replace("1 1 0", "1 6 0")], "ignored"),
        ([IEEEST], "ignored"),
        (["'AC7B' 1 1", IEEEST], "ignored"),
        ([records.ESST1A.replace("1 1 1", "1 1 2"), IEEEST], "ignored"),
        (["'IEEET1' 1 0 400 0.5 7 -7 1 0.8 0.04 1 0 0 0 0 0", IEEEST], "ignored"),
        (["'MAXEX2' 1 1"], "ignored"),
        (["'IEEEVC' 1 0 0.1"], "ignored"),
    ],
)
def test_what_acts_on_voltage_is_only_listed(own, verdict):
    draft = drafted(dyr_text(*own, TGOV1))
    name = read_dyr(f"2 {own[-1]} /", Path())[0].name
    assert name in verdicts(draft, verdict) and not verdicts(draft, "not read")
    assert "stabiliser" not in draft.sources[1].machine


def test_an_exciter_that_sexs_alone_cannot_follow_gets_further_leads_and_lags():
    keys, s = second("'EXST1' 1 0 1 -1 1 10 200 0.02 5 -5 0 0.01 2", IEEEST), 2j * np.pi * np.array([0.01, 0.3, 1, 3])
    leads_s = [keys["exciter_ratio"] * keys["exciter_tb_s"], *keys["exciter_leads_s"]]
    lags_s = [keys["exciter_tb_s"], keys["exciter_te_s"], *keys["exciter_lags_s"]]
    ours = keys["exciter_gain"] * np.prod(1 + np.outer(s, leads_s), 1) / np.prod(1 + np.outer(s, lags_s), 1)
    forward = 200 * (1 + s) / (1 + 10 * s) / (1 + 0.02 * s)
    assert ours == pytest.approx(forward / (1 + forward * 0.01 * s / (1 + 2 * s))) and "stabiliser" in keys


def test_a_machine_with_no_governor_is_marked_as_a_guess():
    draft = drafted(dyr_text(ESST4B, IEEEST))
    assert "machine with no governor" in verdicts(draft, "guessed") and draft.sources[1].guessed == ("governor",)
    assert "stabiliser" in draft.sources[1].machine


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (REGCA1, {"form": "following", "lag_s": 0.02}),
        (REGCA1 + REECB1 + REPCA1, {"form": "following", "lag_s": 0.17, "droop": 0.05}),
        (REGCA1 + REPCA1.replace("20 25", "20 0"), {"form": "following", "lag_s": 0.02}),
        (REGCA1 + REPCA1.replace("0.0006", "0.01"), {"form": "following", "lag_s": 0.02}),
        ("2 'REGFMA1' 1 1 1 .01 .01 .01 2 1.2 0 1 0 1 -1 .02 .05 .01 .1 3 20 0 6 /", {"form": "droop", "droop": 0.02}),
        ("2 'REGFMB1' 1 1 /", {"form": "vsm"}),
    ],
)
def test_an_inverter_says_what_the_converter_in_its_place_is(text, keys):
    draft = drafted(FIRST_ONLY + text, converter_buses={2})
    assert draft.sources[1].inverter == pytest.approx(keys) and not verdicts(draft, "not read")


@pytest.mark.parametrize(
    "comment",
    [
        *(
            f"{sign} the south plant's 2 units, north/south"
            for sign in ("#", "!", "@!", "//", "%", ";", "*", "--", "C")
        ),
        *("the south plant", "Süd's plant", "§ 4", "=====", "\ufeff", "# 2 'TGOV1' 1 1 /", "REM 'TGOV1' is old"),
    ],
)
def test_a_comment_swallows_nothing(comment):
    assert drafted(BASE.replace("2 'GENROU'", f"{comment}\n2 'GENROU'")) == drafted(BASE)


def test_a_comment_inside_a_record_and_any_line_ending():
    text = BASE.replace("0.05 6 0", "0.05\n # H and D\n 6 0").replace("2 'SEXS'", "\ufeff2 'SEXS'")
    assert drafted(text) == drafted(text.replace("\n", "\r")) == drafted(BASE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (dyr_text(f"'IEEEVC' 1 0 0\n2 {TGOV1}"), "line 5: no / ends this record before the next one begins on line 6"),
        (dyr_text(f"'IEEEVC' 1 0 0 3 'LDSHBL' 1 {LDSH}"), "line 5: no / ends this record before the next"),
        (f"2 units follow\n{BASE}", "line 1: no / ends this record before the next"),
        (dyr_text(f"{IEEEST}\n2 {TGOV1}"), "line 5: IEEEST takes 19 values, not 29"),
        (dyr_text(DEGOV1 + " 1"), "line 5: DEGOV1 takes 13 values, not 14"),
        (dyr_text(DEGOV1.replace("0.024", "-1")), "line 5: DEGOV1: engine_delay_s: must be at least 0"),
        (BASE + f"3 'LDSHBL' 1 {LDSH.replace('0.2', '20')} /", "line 7: stage 1 of LDSHBL needs"),
    ],
)
def test_a_bad_record_is_refused_by_its_line(text, words):
    with pytest.raises(InputError, match=f"^a.dyr: {words}"):
        drafted(text)


def test_relays_become_stages_and_the_load_follows_the_frequency():
    draft = drafted((INPUTS / "ufls.dyr").read_text())
    assert draft.shedding == [SheddingStage(hz, 0.1, 0.15, (3,), 0.05) for hz in (49.2, 48.8, 48.4)]
    assert draft.load_model == LoadModel(1, 2, 1.5) and draft.is_load_model_guessed


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        (f"3 'LDSHBL' 1 {LDSH} /", [(49, 0.15, (3,))]),
        (f"3 'LDSHBL' 1 {LDSH} /\n3 'LDSHBL' b {LDSH} /\n2 'LDSHBL' * {LDSH} /", [(49, 0.2, (2, 3))]),
        (f"0 'LDSHAL' * {LDSH} /", [(49, 0.2, (2, 3))]),
        (f"2 'LDSHAR' * {LDSH} /", [(49, 0.2, (2,))]),
        (f"5 'LDSHZN' * {LDSH} /", [(49, 0.05, (3,))]),
        (f"4 'LDSHOW' * {LDSH} /", [(49, 0.05, (3,))]),
        (f"3 'LDSHBL' C {LDSH} /", []),
        (f"0 'LDSHAL' * {LDSH} /\n2 'LDSHBL' 1 48 {LDSH[3:]} /", [(49, 0.2, (3,)), (48, 0.2, (2,))]),
        ("2 'LDSHBL' 1 48 0 0.5 49 0 0.7 47 0 0.1 0 /", [(49, 0.7, (2,)), (48, 0.3, (2,))]),
        (f"2 'LDS3BL' 1 {LDS3} /", [(49, 0.2, (2,)), (48.5, 0.3, (2,))]),
    ],
)
def test_a_relay_sheds_its_share_of_the_loads_that_it_names(text, stages):
    draft = drafted(BASE + text, LOADS)
    assert [(own.below_hz, own.share, own.buses) for own in draft.shedding] == stages
    assert not verdicts(draft, "not read")


def test_a_load_model_holds_for_the_loads_that_it_names():
    text = "0 'LDFRAL' * 1 0 2 0 /\n2 'LDFRBL' 1 3 0 0 0 /\n1 'IEELZN' 1 1 0 0 1 0 0 0 0 0.5 0 0 1.5 0 0 /"
    draft = drafted(BASE + text, LOADS)
    assert draft.load_model == LoadModel(1, 2, 1) and draft.is_load_model_guessed
    assert [own.model for own in draft.loads] == [
        *(LoadModel(0.5, 1.5, 1), None, LoadModel(1, 1, 2), LoadModel(1, 2, 3), None)
    ]


EXCITERS = records.ESST1A, records.ESST3A, ESST4B, records.AC8B
STABILISERS = IEEEST, records.ST2CUT, records.STAB1, records.PSS2B
GOVERNORS = WSIEG1, DEGOV1, ggov1(Kimw=0.01, Kdgov=1), as_users(f"{TGOV1} 0.001 -0.001 90", "TGOV1DU")
OF_LOADS = f"3 'LDSHBL' 1 {LDSH} /\n2 'LDS3AR' * {LDS3} /\n0 'LDFRAL' * 1 0 2 0 /\n"
SAMPLES = [
    *(f"2 {own} /" for own in GOVERNORS),
    *(f"2 {exciter} /\n2 {stabiliser} /" for exciter, stabiliser in zip(EXCITERS, STABILISERS)),
    "2 'IEEEX1' 1 0.02 50 0.06 2 1 1 -1 -0.05 0.5 0.08 1 0 2 0 3 1 /",
    OF_LOADS,
]


@settings(max_examples=60)
@given(st.sampled_from(SAMPLES), edits)
def test_any_edit_of_the_records_imports_as_a_case_or_is_refused(tmp_path_factory, sample, changes):
    raw, dyr = (tmp_path_factory.getbasetemp() / f"records.{suffix}" for suffix in ("raw", "dyr"))
    raw.write_text(LOADS)
    dyr.write_text(dyr_text() + edited(sample, changes))
    imports_or_is_refused(raw, dyr, converter_bus=3)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from("1B*"), st.floats(0, 1), st.floats(45, 50)), max_size=6))
def test_any_relays_give_stages_that_a_case_takes(ieee14, relays):
    text = "".join(f"3 'LDSHBL' '{id}' {hz} 0 {share} 49 0 {share} 0 0 0 0 /\n" for id, share, hz in relays)
    assert replace(ieee14, shedding=tuple(drafted(BASE + text, LOADS).shedding))
