"""What real plant controllers do: exceptions on single registers, an operator, and a schedule that moves."""

from itertools import pairwise

import pytest

from ffc_edge.converters.interface import Busy, InternalError, NoAnswer, Refused
from ffc_edge.converters.modbus.sunspec_status import fault_in, range_in
from simulated_site.grid import Excursion, ScriptedGrid
from support.batteries import Alder, Birch, LateEcho
from support.modbus import site_with
from support.sites import logged


@pytest.fixture
def start(stack, monkeypatch):
    return lambda *vendors, **options: site_with(stack, monkeypatch, *vendors, **options)


def silent(*_):
    raise NoAnswer("no answer")


def fail(vendor, verb, address, error, times=10**9):
    """The next requests for one register raise that error."""
    act, errors = getattr(vendor, verb), iter(range(times))

    def failing(function, at, *rest):
        if at == address and next(errors, None) is not None:
            raise error("a fault of the test's")
        return act(function, at, *rest)

    setattr(vendor, verb, failing)


@pytest.mark.parametrize("error", [InternalError, Refused, Busy, NoAnswer])
def test_a_heartbeat_that_cannot_be_read_once_is_no_reset(start, error):
    site = start(Alder(), birch := Birch())
    site.until(13)
    fail(birch, "read", 710, error, times=1)
    site.until(16)
    assert birch.asked[-1] == (pytest.approx(11, abs=0.5), 600)


@pytest.mark.parametrize("times", [1, 2])
@pytest.mark.parametrize(("verb", "address"), [("write", 110), ("read", 110)])
def test_an_internal_error_in_the_rise_costs_less_than_a_tick(start, verb, address, times):
    site = start(alder := Alder(), birch := Birch())
    site.until(10.45)
    fail(alder, verb, address, InternalError, times)
    site.until(13)
    assert alder.asked[-1] == (pytest.approx(birch.asked[-1][0], abs=0.11), 600)


def test_a_plant_that_answers_every_large_value_with_an_internal_error_gives_what_it_takes(start):
    site = start(alder := Alder(), Birch())
    write = alder.write

    def limited(function, address, values, now_s):
        if address == 110 and values[0] * 65536 + values[1] > 500_000:
            raise InternalError("too much")
        return write(function, address, values, now_s)

    alder.write = limited
    site.until(18)
    assert 270 < alder.look(18) <= 300


@pytest.mark.parametrize("from_s", [0, 12])
@pytest.mark.parametrize("error", [InternalError, Refused, Busy, NoAnswer])
def test_a_meter_that_cannot_be_read_costs_only_the_measured_power(start, error, from_s):
    site = start(alder := Alder(), Birch())
    site.until(from_s)
    fail(alder, "read", 20, error)
    site.until(18)
    assert alder.look(18) == 600 and all(later > earlier for (_, earlier), (_, later) in pairwise(alder.asked))
    assert bool(logged(site, "its measured power cannot be read")) == issubclass(error, Refused)
    alder.state = 9
    site.until(20)
    assert alder.look(20) < 500


@pytest.mark.parametrize("address", [10, 30, 40, 50], ids=["base", "available", "charge", "ready"])
def test_any_other_gauge_that_stops_answering_keeps_its_last_value(start, address):
    site = start(alder := Alder(), Birch())
    site.until(9)
    fail(alder, "read", address, InternalError, times=20)
    site.until(19)
    assert alder.look(19) == 600 and logged(site, "cannot be read")
    assert logged(site, "the registers at bus 1")[-1].endswith("in order")


@pytest.mark.parametrize("schedule_mw", [690, -290])
@pytest.mark.parametrize("ending", ["the link is out", "the plant restarts"])
@pytest.mark.parametrize("at_s", [11, 14])
def test_a_plant_that_has_let_go_is_taken_over_again_at_its_present_schedule(start, schedule_mw, ending, at_s):
    site = start(alder := Alder(), Birch(), grid=ScriptedGrid([Excursion(10, 0.9, 0.5, at_s - 9.5, return_s=1)]))
    site.until(at_s)
    alder.schedule_mw = schedule_mw
    if ending == "the link is out":
        alder.read = alder.write = silent
        site.scheduler.after(4, lambda: (vars(alder).pop("read"), vars(alder).pop("write")))
    else:
        alder.holding[101] = 0
    site.until(at_s + (3.5 if ending == "the link is out" else 0))
    alder.look(site.scheduler.now_s)
    before = len(alder.asked)
    site.until(30)
    assert alder.is_remote and alder.setpoint_mw == schedule_mw
    rises_mw = [abs(later) - abs(earlier) for (_, earlier), (_, later) in pairwise([(0, 0), *alder.asked[before:]])]
    assert max(rises_mw, default=0) <= 90.1


@pytest.mark.parametrize("at_s", [5.0, 5.13, 5.26, 5.39, 12.0, 12.26, 19.0])
def test_what_an_operator_writes_to_a_plant_that_is_not_ready_is_left_alone(start, at_s):
    site = start(alder := Alder(), Birch(), grid=ScriptedGrid([Excursion(10, 0.9, 0.5, 4)] * (at_s > 10)))
    site.until(min(at_s, 12))
    alder.state = 9
    site.until(at_s)
    alder.write(16, 110, [0, 50_000], at_s)
    alder.has_dead_man, writes = False, alder.writes
    site.until(25)
    site.computer.stop_service()
    site.until(26)
    assert (alder.writes, alder.setpoint_mw) == (writes, 50) and len(logged(site, "activation at")) == (at_s > 10)


def test_once_it_is_ready_again_it_is_ramped_back_from_where_the_operator_left_it(start):
    site = start(alder := Alder(), Birch(), grid=ScriptedGrid([]))
    site.until(5)
    alder.state = 9
    alder.write(16, 110, [0, 50_000], 5)
    site.until(6.5)
    alder.state = 3
    site.until(15)
    assert alder.setpoint_mw == 200 and max(b - a for (_, a), (_, b) in pairwise(alder.asked)) <= 12.1


@pytest.mark.parametrize("echo", [{"late_s": 10}, {"filter_s": 60}], ids=["late", "filtered"])
def test_a_base_that_does_not_come_back_after_an_event_raises_an_alarm(start, echo):
    site = start(LateEcho(**echo), Birch(), grid=ScriptedGrid([Excursion(10, 0.9, 0.5, 15)]))
    site.until(100)
    assert logged(site, "its base has not come back")


def test_a_schedule_that_stays_or_moves_the_other_way_raises_none(start):
    site = start(alder := Alder(), Birch())
    site.until(15)
    alder.schedule_mw = 100
    site.until(100)
    assert not logged(site, "has not come back")


@pytest.mark.parametrize(
    ("model", "offset", "healthy"), [(701, 4, {1, 3, 4, 7}), (802, 22, {0, 3, 4, 5, 7})], ids=["InvSt", "State"]
)
def test_only_states_in_which_a_setpoint_is_followed_count_as_healthy(model, offset, healthy):
    def block(value):
        return [value if at == offset else 0xFFFF for at in range(30)]

    assert {value for value in range(8) if fault_in({model: block(value)}) is None} == healthy


@pytest.mark.parametrize(("charge_w", "least_mw"), [(0, 0), (0xFFFF, -5), (2000, -2)])
def test_a_rating_of_zero_is_zero_and_one_that_is_not_implemented_is_the_whole(charge_w, least_mw):
    block = [0xFFFF] * 46
    block[2], block[10], block[45] = 5000, charge_w, 3
    assert range_in(block) == (least_mw, 5)
