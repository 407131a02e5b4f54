"""Every kind of fault. Each is a function of the site, which draws its details from the site's own generator."""

import math

from simulated_site.converters import EXCHANGE_S
from simulated_site.engineer import GOOD_MODELS
from simulated_site.grid import Excursion, Split
from simulated_site.swing import Swing

FAULTS = {}
# The kinds that only one way of wiring the converters can have: True for Modbus, False for the setpoint line.
NEEDS_MODBUS = {}


def fault(strike):
    FAULTS[strike.__name__] = strike
    return strike


def _for(site, seconds, target, name, value, *excuses):
    """Change an attribute for a while, unless another fault has it now."""
    if site.troubles[target, name]:
        return
    before = getattr(target, name)
    setattr(target, name, value)
    site.trouble(seconds, (target, name), *excuses, undo=lambda: setattr(target, name, before))


def _stations(line):
    return [("station", bus) for bus in line.buses]


def _line(site):
    return site.rng.choice(site.pmus)


def _converter(site):
    return site.rng.choice(list(site.converters.values()))


def _seconds(site, most=20):
    return math.exp(site.rng.uniform(math.log(0.1), math.log(most)))


def _misread(site, reading, *excuses):
    """One station at a time."""
    line = _line(site)
    bus = site.rng.choice(line.buses)
    if not site.troubles["misread"]:
        _for(site, _seconds(site, 40), line, "readings", {bus: reading}, "misread", ("station", bus), *excuses)


def _unplug(site, cable, *excuses):
    if cable.is_plugged:
        cable.plug(False)
        site.trouble(_seconds(site), *excuses, undo=lambda: cable.plug(True))


def over_modbus(strike):
    FAULTS[strike.__name__] = lambda site: strike(site, _converter(site))
    NEEDS_MODBUS[strike.__name__] = True


def over_the_line(strike):
    FAULTS[strike.__name__], NEEDS_MODBUS[strike.__name__] = strike, False


# The grid


@fault
def short_circuit(site):
    """Every station reads far out for a moment. That excuses nothing."""
    if not site.troubles["short circuit"]:
        offset_hz, seconds = site.rng.choice([-1, 1]) * site.rng.uniform(1.2, 2), site.rng.uniform(0.1, 0.15)
        for line in site.pmus:
            line.short_circuit = site.scheduler.now_us, site.scheduler.now_us + seconds * 1e6, offset_hz
        site.trouble(1, "short circuit")


@fault
def swing(site):
    if not site.grid.swing:
        Swing(site, site.rng.uniform(0.2, 1.5))


@fault
def split(site):
    """One converter or both are left on an island, for a time."""
    if not site.grid.split:
        rng, now_s, stay_s = site.rng, site.scheduler.now_s, 2 + _seconds(site, 30)
        side, fall_s = rng.choice([-1, 1]), rng.uniform(0.3, 2)
        island = Excursion(now_s, side * rng.uniform(0.2, 1), fall_s, stay_s)
        elsewhere = Excursion(now_s, -side * rng.uniform(0.5, 1.5), fall_s, stay_s)
        site.grid.split = Split(rng.choice([(1,), (2,), (1, 2)]), island, elsewhere)
        site.note(f"buses {site.grid.split.island} go {island.depth_hz:+.2f} Hz, the others {elsewhere.depth_hz:+.2f}")
        site.trouble(island.end_s - now_s, "split", undo=lambda: setattr(site.grid, "split", None))


# PMUs and their lines


@fault
def garbage(site):
    _line(site).send(site.rng.choice([b"\xaa\x01\xff\xff", b""]) + site.rng.randbytes(site.rng.randrange(300)))


@fault
def wild_frame(site):
    line = _line(site)
    line.send(line.frame(site.scheduler.now_us + site.rng.choice([-(10**9), -(10**6), 10**9]), 49.0))


@fault
def lost_frames(site):
    _for(site, _seconds(site), _line(site), "loss", 0.05)


@fault
def pmu_unplugged(site):
    line = _line(site)
    _unplug(site, line, *_stations(line))


@fault
def pmu_mute(site):
    line = _line(site)
    _for(site, _seconds(site), line, "is_mute", True, *_stations(line))


@fault
def station_absent(site):
    value = site.rng.choice([math.nan, 65.536, 0.0])
    _misread(site, lambda _: value)


@fault
def station_frozen(site):
    value = 50 - site.grid.deviation_hz(site.scheduler.now_s)
    _misread(site, lambda _: value, "lie")


@fault
def station_lies(site):
    offset_hz = site.rng.uniform(-1.5, 1.5)
    _misread(site, lambda true_hz: true_hz + offset_hz, "lie")


@fault
def all_clocks_jump(site):
    if not site.troubles["clock"]:
        jump_us, seconds = site.rng.choice([-3600, -1, 1, 3600]) * 10**6, _seconds(site, 60)
        for line in site.pmus:
            _for(site, seconds, line, "clock_error_us", jump_us, "clock")


@fault
def one_clock_wrong(site):
    if not site.troubles["clock"]:
        error_us = site.rng.choice([-1, 1]) * site.rng.choice([10**5, 3 * 10**5, 10**6, 3600 * 10**6])
        _for(site, _seconds(site, 120), _line(site), "clock_error_us", error_us, "clock")


@fault
def line_late(site):
    _for(site, _seconds(site, 120), _line(site), "latency_us", site.rng.randrange(50_000, 200_000))


@fault
def line_jammed(site):
    """Nothing comes for a while, and then all of it."""
    line = _line(site)
    _for(site, _seconds(site, 5), line, "is_jammed", True, *_stations(line))


@fault
def line_bunched_then_late(site):
    """Its latency falls at a stroke, and then it runs seconds behind at real pace."""
    line, seconds = _line(site), _seconds(site)
    if not site.troubles[line, "latency_us"] and not site.troubles["clock"]:
        late_us, usual_us = round(site.rng.uniform(2, 10) * 1e6), line.latency_us
        for at_s, latency_us in ((0, usual_us + 150_000), (1, usual_us), (1.2, late_us), (1.2 + seconds, usual_us)):
            site.scheduler.after(at_s, setattr, line, "latency_us", latency_us)
        site.trouble(1.2 + seconds, (line, "latency_us"), "seconds late", *_stations(line))


@fault
def backfill(site):
    """After a gap, a concentrator first sends an event from ten minutes ago."""
    line, rng = _line(site), site.rng
    if site.troubles[line, "is_mute"]:
        return
    _for(site, 1.0, line, "is_mute", True, *_stations(line))
    start_us = site.scheduler.now_us - 600 * 10**6
    for n in range(150):
        site.scheduler.after(0.5 + n / 1000, line.send, line.frame(start_us + n * 20_000, 49.3 + rng.gauss(0, 1e-3)))


@fault
def one_command_at_a_time(site):
    """As openPDC's output streams take them. It shows once the line has had to be started again."""
    line = _line(site)
    line.takes_one_command = True
    _for(site, 1.0, line, "is_mute", True, *_stations(line))


# Converters and their links


@over_modbus
def lost_request(site, converter):
    converter.mishaps.append("lost request")


@over_modbus
def lost_reply(site, converter):
    converter.mishaps.append("lost reply")


@over_modbus
def late_reply(site, converter):
    converter.mishaps.append("late reply")


@over_modbus
def busy_reply(site, converter):
    converter.mishaps.append("busy")


@over_modbus
def device_failure(site, converter):
    converter.mishaps += [None] * site.rng.randrange(4) + ["exception 4"]


@over_modbus
def gauge_gives_exceptions(site, converter):
    """An edge that starts meanwhile has no last value to go by, unless it is only the measured power."""
    if converter.gauges:
        address = site.rng.choice(converter.gauges)
        excuses = [] if address in (20, 500) else [("converter", converter.meter.bus), ("blind to", converter)]
        if not _has_charge_trouble(site, converter) or not excuses:
            _for(site, _seconds(site), converter, "broken_register", address, *excuses)


@over_modbus
def schedule_moves(site, converter):
    if converter.has_schedule and not site.troubles["blind to", converter] and not converter.is_with_its_operator:
        converter.move_schedule(site.rng.randrange(-200, 250))


@over_modbus
def operator_takes_over(site, converter):
    if converter.has_schedule and not converter.is_with_its_operator and not site.troubles["blind to", converter]:
        seconds = 8 + _seconds(site)
        converter.hand_to_the_operator(True)
        site.scheduler.after(site.rng.uniform(0, 3), converter.operate, 50)
        site.trouble(seconds, ("converter", converter.meter.bus), undo=lambda: converter.hand_to_the_operator(False))


@over_modbus
def connection_reset(site, converter):
    converter.mishaps.append("reset")


@over_modbus
def poor_link(site, converter):
    _for(site, _seconds(site, 60), converter, "mishap_rates", {"lost reply": 0.025, "busy": 0.025})


@over_modbus
def converter_slow(site, converter):
    meter, seconds, slow_s = converter.meter, _seconds(site, 60), site.rng.choice([0.04, 0.15, 0.5])
    if not site.troubles[converter, "extra_s"]:
        _for(site, seconds, converter, "extra_s", slow_s, *[("converter", meter.bus)] * (slow_s > 0.1))
        meter.slow_s = max((slow_s + EXCHANGE_S) * converter.exchanges_in_a_write, meter.slow_s)
        meter.slow_until_s = site.scheduler.now_s + seconds + 2


def _has_charge_trouble(site, converter):
    bus = converter.meter.bus
    return site.troubles["converter", bus] or site.troubles["empty", bus] or site.troubles[converter, "glitched"]


@over_modbus
def charge_glitches(site, converter):
    """A second of 0 %, from a battery that is half full."""
    if not _has_charge_trouble(site, converter):
        _for(site, 1.0, converter.device, "state_of_charge", 0.0)
        site.trouble(6, (converter, "glitched"))


@over_modbus
def converter_away(site, converter):
    _for(site, _seconds(site), converter, "is_reachable", False, ("converter", converter.meter.bus))


@over_modbus
def converter_restarts(site, converter):
    converter.restart()
    _for(site, _seconds(site, 5), converter, "is_reachable", False, ("converter", converter.meter.bus))


@over_modbus
def scale_changes(site, converter):
    if not converter.gauges:
        converter.rescale(5 - converter.device.scale)


@over_modbus
def refuses_large_values(site, converter):
    _for(site, _seconds(site), converter, "most_mw", 50, ("converter", converter.meter.bus))


@over_modbus
def battery_empty(site, converter):
    """It drains while it is away, and is then busy at some point of being discovered."""
    meter, seconds = converter.meter, 30 + _seconds(site, 100)
    if _has_charge_trouble(site, converter) or meter.change_mw:
        return
    _for(site, 4.0, converter, "is_reachable", False, ("converter", meter.bus))
    _for(site, seconds, converter.device, "state_of_charge", 0.02)
    site.trouble(seconds + 6, ("empty", meter.bus))
    _for(site, seconds, meter, "is_empty", True)
    converter.mishaps += [None] * site.rng.randrange(5) + ["busy"]


@over_the_line
def setpoints_unplugged(site):
    _unplug(site, site.setpoint_line, ("converter", 1), ("converter", 2))


@over_the_line
def setpoints_blocked(site):
    _for(site, _seconds(site), site.setpoint_line, "is_blocked", True, ("converter", 1), ("converter", 2))


# The device


@fault
def disk_full(site):
    if not site.computer.card.is_full:
        site.computer.card.is_full = True
        site.trouble(_seconds(site, 60), "disk", undo=lambda: setattr(site.computer.card, "is_full", False))


@fault
def disk_hangs(site):
    if not site.troubles["disk"]:
        seconds = _seconds(site, 15)
        site.computer.card.hung_until_us = site.scheduler.now_us + round(seconds * 1e6)
        site.trouble(seconds, "disk")


@fault
def stall(site):
    seconds = _seconds(site, 2.5)
    site.computer.stall(seconds)
    site.trouble(seconds, "service")


@fault
def restart(site):
    site.computer.stop_service()


@fault
def kill(site):
    site.computer.kill_service()


@fault
def power_cut(site):
    site.computer.cut_power()


# The engineer


@fault
def flash(site):
    site.engineer.flash(site.rng.choice(GOOD_MODELS))


@fault
def flash_broken(site):
    site.engineer.flash("broken")


@fault
def roll_back(site):
    site.engineer.roll_back()


@fault
def power_cut_in_a_flash(site):
    flash(site)
    site.scheduler.after(site.rng.uniform(0, 0.08), site.computer.cut_power)


@fault
def flash_twice_and_lose_power(site):
    """Another model and the first again, and then no start lasts through a probation."""
    for at_s, model in ((0, "y"), (0.2, "x")):
        site.scheduler.after(at_s, site.engineer.flash, model)
    for at_s in (5, 28, 51):
        site.scheduler.after(at_s, site.computer.cut_power)


@fault
def change_key(site):
    site.engineer.change_key(site.rng.choice(GOOD_MODELS))


@fault
def change_key_with_a_broken_model(site):
    site.engineer.change_key("broken")
