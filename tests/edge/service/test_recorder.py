import csv
import math
import resource
import subprocess
from dataclasses import replace
from pathlib import Path

import comtrade
import numpy as np
import pytest

from ffc_edge.control import state as bits
from ffc_edge.control.budget import Storage
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import Headroom
from ffc_edge.model.site import Recording
from ffc_edge.service.recorder import Recorder
from ffc_edge.tools.record import play_record, read_record, replay_record
from support.common import POLICY, eventually, ffc, refused
from support.control import START_US
from support.lines import Edge
from support.models import saved, scaled


def fly(bundle, actor, script, max_mb=500):
    """`script` is (seconds, hertz) pairs, at an uneven rate and with stray faults."""
    controller, recorder = Controller(bundle.spec, actor), Recorder(Recording("records", max_mb), "a, b", False)
    recorder.attach(controller, bundle.model_id)
    rng, time_us, ticks = np.random.default_rng(0), START_US, []
    for seconds, hertz in script:
        for n in range(round(seconds * 50)):
            time_us += 20_000
            values = (hertz + rng.normal(0, 0.002, 4)).tolist()
            controller.observe(Sample(time_us, [math.nan, *values[1:]] if n % 17 == 0 else values))
            if tick := controller.decide():
                ticks.append(tick)
                recorder.after_tick(controller)
            if n == 33:
                controller.report_storage(1, Storage(3000.0, 1e18))
                ticks.append(controller.silence(0.3))
    recorder.close()
    return ticks, sorted(Path("records").glob("*"))


def test_every_activation_is_kept_from_10_s_before_and_replays_bit_for_bit(bundle, actor):
    ticks, paths = fly(bundle, actor, [(30, 50), (2, 49.4), (40, 50), (2, 50.6), (30, 50)])
    assert len(paths) == 2
    for path, onset_s in zip(paths, (30, 72)):
        record = read_record(path)
        stamps = [entry.time_us for entry in record.entries if isinstance(entry, Sample)]
        assert stamps[0] <= START_US + (onset_s - 10) * 10**6 and set(np.diff(stamps)) == {20_000}
        start = ticks.index(record.ticks[0])
        assert replay_record(record, bundle.spec, actor) == record.ticks == ticks[start : start + len(record.ticks)]
        assert (
            np.abs([tick.setpoints_mw for tick in record.ticks]).max() > 100
            and not record.ticks[-1].state & bits.ACTIVE
        )


@pytest.mark.parametrize("way", [1, -1])
def test_a_record_replays_though_a_refill_had_lifted_its_bound_a_little_past_the_budget(bundle, actor, way):
    headroom = [Headroom(energy_mwh=0.1)] * 2
    controller = Controller(bundle.spec, actor, headroom=headroom)
    controller.report_spent(0, -way * 100.0)
    controller.report_storage(0, Storage(*[459.99, 1e18][::way]))
    controller.guard.refill(60)
    assert controller.guard.channels[0].budget.left_mw_s(way > 0) == pytest.approx(459.99)
    recorder = Recorder(Recording("records", 500), "site", False)
    recorder.attach(controller, bundle.model_id)
    for n, hertz in enumerate(np.linspace(50, 50 - way, 150)):
        controller.observe(Sample(START_US + 20_000 * n, [hertz] * 4))
        if controller.decide():
            recorder.after_tick(controller)
    recorder.close()
    record = read_record(next(Path("records").glob("*")))
    assert replay_record(record, bundle.spec, actor) == record.ticks
    smaller = replace(bundle.spec, converters=tuple(replace(own, energy_mwh=0.05) for own in bundle.spec.converters))
    _, other = next(play_record(record, smaller, actor))
    budget = other.guard.channels[0].budget
    assert (budget.least_mw_s, budget.most_mw_s) == (-180, 180)


def test_a_quiet_grid_writes_nothing(bundle, actor):
    assert fly(bundle, actor, [(30, 50)])[1] == []


def test_the_folder_is_bounded_and_a_long_activation_is_split_without_a_gap(bundle, actor):
    ticks, paths = fly(bundle, actor, [(1, 50), (300, 49.6)], max_mb=1)
    assert sum(path.stat().st_size for path in paths) <= 1e6 and not paths[0].name.startswith("00000001")
    replayed = [tick for path in paths for tick in replay_record(read_record(path), bundle.spec, actor)]
    assert len(paths) > 1 and replayed == ticks[-len(replayed) :]


def test_a_record_survives_kill_9_and_matches_what_was_sent(stack, bundle, tmp_path):
    edge = Edge(stack, "--record", "records")
    edge.run(50, 120)
    last = edge.activate()
    eventually(lambda: any(f'["decide",[{last.time_us}' in path.read_text() for path in Path("records").glob("*")))
    edge.process.kill()
    edge.process.wait()
    (path,) = Path("records").iterdir()
    path.write_bytes(path.read_bytes() + b'["sample",17')
    assert "bit for bit" in ffc("edge", "replay", "--bundle", POLICY, path).out
    recorded = {tick.time_us: tick.setpoints_mw for tick in read_record(path).ticks}
    assert np.float32(recorded[last.time_us]).tolist() == last.setpoints_mw
    other = saved(scaled(bundle, 0.5), tmp_path / "other.ffc")
    assert "Another model made this record" in ffc("edge", "replay", "--bundle", other, path).out


def test_a_disk_that_takes_no_more_does_not_stop_control(stack):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    edge = Edge(stack, "--record", "records", preexec_fn=limit_files, stderr=subprocess.PIPE)
    stack.callback(edge.process.stderr.close)
    edge.activate()
    assert any(b"recorder: records: File too large; control goes on" in line for line in edge.process.stderr)
    assert min(edge.run(49.3, 5).setpoints_mw) > 50


def test_csv_and_comtrade_hold_the_record(bundle, actor):
    _, (path,) = fly(bundle, actor, [(12, 50), (2, 49.4), (12, 50)])
    ffc("edge", "export", path, "--csv", "a.csv", "--comtrade", "a.cfg")
    rows, read = list(csv.DictReader(Path("a.csv").read_text().splitlines())), comtrade.load("a.cfg", "a.dat")
    assert (read.frequency, read.total_samples, read.station_name) == (50, len(rows), "a_ b")
    for name, values in zip(read.analog_channel_ids, read.analog):
        expected = [float(row[name] or "nan") for row in rows]
        np.testing.assert_allclose(values, expected, atol=2e-4 if name.endswith("hz") else 5e-3)
    assert list(read.status[0]) == ["active" in row["state"] for row in rows]
    assert read.time[1] == pytest.approx(0.02) and read.trigger_time >= 10
    by_stamp = {(row["timestamp"], "silent" in row["state"]): float(row["setpoint_bus1_mw"]) for row in rows}
    for tick in read_record(path).ticks:
        key = f"{tick.time_us / 1e6:.6f}", bool(tick.state & bits.SILENT)
        assert by_stamp[key] == pytest.approx(tick.setpoints_mw[0], abs=1e-6)


def test_an_edited_or_damaged_record_is_found_out(bundle, actor):
    _, (path,) = fly(bundle, actor, [(1, 50), (2, 49.4)])
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines).replace("49.4", "49.45"))
    assert "DIFFER" in ffc("edge", "replay", "--bundle", POLICY, path, code=1).out
    path.write_text("".join([*lines[:9], '["sample",1,[],false]\n', *lines[9:]]))
    assert "line 10: damaged" in refused("edge", "export", path, "--csv", "a.csv")
