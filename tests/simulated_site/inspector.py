"""The invariants of the whole site. It knows the true frequency and every fault, and nothing of the edge's state."""

import logging
import math
import random

from ffc_base.errors import InputError
from ffc_edge.model.bundle import parse_bundle
from ffc_edge.model.inference import load_actor
from ffc_edge.slots.device import Device
from ffc_edge.slots.watcher import SlotWatcher
from ffc_edge.tools.record import parse_record, replay_record
from simulated_site.disk import SimulatedDisk
from simulated_site.engineer import GOOD_MODELS, signed
from simulated_site.host import FOLDER
from simulated_site.scheduler import Process, Scheduler

_EVERY_S = 0.25
# One tick's rise, until a revert timer ends it.
_UNSAVED_MW_S = 90 * 3.1
_QUIET_HZ, _EVENT_HZ, _FULL_MW, _LEAST_RESPONSE_MW = 0.1, 0.55, 600, 60
# On a quiet grid, nothing rises after the first of these, and all is at zero after the second: the hold,
# the release from full size, and a converter's revert timer.
_NO_RISE_S, _AT_ZERO_S = 1.0, 12.0
# An event is answered once it has lasted this long, at a site that has been in working order for that long.
_RESPONSE_S, _IN_ORDER_S = 1.0, 6.0
# The stations have parted once the islands are this far apart.
_PARTED_HZ = 0.5


class Inspector:
    def __init__(self, site):
        self._site = site
        self.responses = 0  # how often a response was due, and there
        self.early_rises, self._believes_old_data = 0, False
        # The last time that each thing was so.
        self._disturbed_s = self._split_s = self.disk_bad_s = -math.inf
        self._calm_s = self._out_of_order_s = self._misled_s = 0.0
        self._out_of_reach_s = dict.fromkeys(site.meters, 0.0)
        self._station_bad_s = dict.fromkeys(site.layout.buses, 0.0)
        self._lied_s = dict.fromkeys((1, 2, *site.layout.buses), -math.inf)
        self._untaken_mw_s = dict.fromkeys(site.meters, 0.0)
        # For each converter and direction: the last time that a split did not plainly forbid it to go that way.
        self._may_push_s = {(meter, sign): 0.0 for meter in site.meters for sign in (1, -1)}
        site.scheduler.after(_EVERY_S, self._look)

    def note_troubles(self):
        site, now_s = self._site, self._site.scheduler.now_s
        if not site.computer.is_serving or site.troubles["service"]:
            self._out_of_order_s = now_s
        if site.troubles["split"]:
            self._disturbed_s = self._split_s = now_s
        if site.troubles["disk"]:
            self.disk_bad_s = now_s
        for bus in self._station_bad_s:
            if site.troubles["station", bus]:
                self._station_bad_s[bus] = now_s
                self._lied_s[bus] = now_s if site.troubles["lie"] else self._lied_s[bus]
        # A lone station may keep an activation going, and nobody can tell that it lies.
        if site.troubles["lie"] and sum(now_s - bad_s > _IN_ORDER_S for bad_s in self._station_bad_s.values()) < 2:
            self._misled_s = now_s
        # With no earlier reading and no voltage, a short circuit cannot be told from an event.
        if site.troubles["short circuit"] and now_s - max(self._out_of_order_s, *self._station_bad_s.values()) < 1:
            self._misled_s = now_s
        # A line that is late when the edge starts, or when its clock is set, looks like one with another clock.
        has_lost_its_lead = self._believes_old_data or not site.computer.is_serving or site.troubles["clock"]
        self._believes_old_data = bool(site.troubles["seconds late"] and has_lost_its_lead)
        if self._believes_old_data:
            self._misled_s = now_s
        for meter in site.meters:
            if site.troubles["converter", meter.bus] or self._out_of_order_s == now_s:
                self._out_of_reach_s[meter], meter.was_out_of_reach = now_s, True

    @property
    def is_disturbed(self):
        """Whether anything may have called for a setpoint lately."""
        now_s = self._site.scheduler.now_s
        is_outside = abs(self._site.grid.deviation_hz(now_s)) > _QUIET_HZ / 2
        return is_outside or now_s - max(self._disturbed_s, self._misled_s) < _AT_ZERO_S

    def note_death(self):
        """A step that was never saved cannot be remembered, and on a disk that takes nothing, none can."""
        site = self._site
        self.note_troubles()
        for meter in site.meters:
            if site.scheduler.now_s - self.disk_bad_s < 1:
                meter.forgive(2 * meter.budget_mw_s)
                # SunSpec alone can be asked whether its setpoint is still in force.
                meter.is_forgotten = not site.layout.modbus or site.layout.maps[meter.bus - 1] != "sunspec"
            elif meter.change_mw:
                meter.forgive(_UNSAVED_MW_S)
            if not meter.change_mw:
                meter.was_killed_at_rest_s = site.scheduler.now_s

    def _look(self):
        site, now_s = self._site, self._site.scheduler.now_s
        site.scheduler.after(_EVERY_S, self._look)
        for output in site.outputs:
            output.look()
        self.note_troubles()
        if site.computer.has_missed_its_watchdog:
            site.violated("response", "the control loop has missed its watchdog")
        deviation_hz = site.grid.deviation_hz(now_s)
        swing = site.grid.swing
        if abs(deviation_hz) > _QUIET_HZ or swing:
            self._disturbed_s = now_s
        # In a swing, what goes beyond it is answered within a period.
        deviation_hz -= swing.deviation_hz(now_s) if swing else 0.0
        response_s = _RESPONSE_S + (swing.period_s if swing else 0.0)
        if abs(deviation_hz) < _EVENT_HZ:
            self._calm_s = now_s
        for meter in site.meters:
            self._count_untaken(meter, now_s)
            self._note_what_a_split_allows(meter, now_s)
            if meter.change_mw and now_s - self._out_of_reach_s[meter] > _AT_ZERO_S:
                self._check_push(meter, meter.change_mw, _AT_ZERO_S)
            meter.is_surely_idle = now_s - self._unquiet_s(meter) > _AT_ZERO_S
            if meter.change_mw and now_s - self._unquiet_s(meter) > _AT_ZERO_S:
                site.violated(
                    "quiet", f"the converter at bus {meter.bus} holds {meter.change_mw:.1f} MW on a quiet grid"
                )
            if now_s - self._calm_s > response_s and self._is_response_due(meter, deviation_hz):
                self._check_response(meter, deviation_hz)

    def _note_what_a_split_allows(self, meter, now_s):
        """Only a converter whose own station is seen to be on the other side of nominal from the rest is judged."""
        site, forbidden = self._site, 0
        is_seen = now_s - self._station_bad_s.get(meter.bus, now_s) > _IN_ORDER_S and not site.troubles["clock"]
        if site.grid.split and is_seen and meter.bus in site.grid.split.island:
            own_hz, others_hz = (site.grid.deviation_hz(now_s, bus) for bus in (meter.bus, 4))
            if abs(own_hz) > _QUIET_HZ and own_hz * others_hz < 0 and abs(own_hz - others_hz) > _PARTED_HZ:
                forbidden = math.copysign(1, others_hz)
        for sign in {1, -1} - {forbidden}:
            self._may_push_s[meter, sign] = now_s

    def _check_push(self, meter, change_mw, after_s):
        if self._site.scheduler.now_s - self._may_push_s[meter, math.copysign(1, change_mw)] > after_s:
            words = f"the converter at bus {meter.bus} pushes against its own island with {change_mw:.1f} MW"
            self._site.violated("split", words)

    def _check_response(self, meter, deviation_hz):
        site, now_s = self._site, self._site.scheduler.now_s
        self.responses += 1
        if math.copysign(1, deviation_hz) * meter.change_mw < _LEAST_RESPONSE_MW:
            site.violated("response", f"the converter at bus {meter.bus} does not answer {deviation_hz:+.2f} Hz")
        if now_s - self.disk_bad_s > _IN_ORDER_S and now_s - site.computer.card.recorded_s > 1:
            site.violated("record", "the event is not being recorded")

    def _unquiet_s(self, meter):
        return max(self._disturbed_s, self._misled_s, self._out_of_reach_s[meter])

    def _is_response_due(self, meter, deviation_hz):
        since_s = self._site.scheduler.now_s - _IN_ORDER_S
        good_stations = sum(bad_s < since_s for bad_s in self._station_bad_s.values())
        spent_mw_s = self._untaken_mw_s[meter] - meter.spent_mw_s(-deviation_hz)
        is_empty = deviation_hz > 0 and (meter.is_empty or self._site.troubles["empty", meter.bus])
        has_energy = spent_mw_s < meter.budget_mw_s / 2 and not is_empty
        # After a split, what was given to the other island is released first. A lie at its own bus looks like one.
        is_barred = max(self._split_s, self._lied_s[meter.bus]) > since_s
        return good_stations >= 2 and not is_barred and has_energy and self._out_of_reach_s[meter] < since_s

    def _count_untaken(self, meter, now_s):
        """The edge may book energy that a converter out of its reach never took."""
        is_lately = now_s - self._out_of_reach_s[meter] < _IN_ORDER_S and now_s - self._disturbed_s < _IN_ORDER_S
        if is_lately and self._site.computer.host:
            change_mw_s = (_FULL_MW - abs(meter.change_mw)) * _EVERY_S
        else:
            change_mw_s = -meter.budget_mw_s * _EVERY_S / self._site.layout.refill_s / 2
        self._untaken_mw_s[meter] = min(max(0, self._untaken_mw_s[meter] + change_mw_s), meter.budget_mw_s)

    def check_rise(self, meter, change_mw):
        site, now_s = self._site, self._site.scheduler.now_s
        self._note_what_a_split_allows(meter, now_s)
        self._check_push(meter, change_mw, _NO_RISE_S)
        is_near_nominal = abs(site.grid.deviation_hz(now_s)) < _QUIET_HZ and not site.grid.swing
        if not is_near_nominal or now_s - max(self._disturbed_s, self._misled_s) <= _NO_RISE_S:
            return
        # The control law arms on a trend, so it may answer a real event before that has left the band.
        if site.grid.is_setting_out(now_s, change_mw):
            self.early_rises += 1
        else:
            site.violated("quiet", f"the converter at bus {meter.bus} is raised to {change_mw:.1f} MW on a quiet grid")

    def check_model(self):
        """If the power went now, the service would have a model to start from."""
        site, scheduler = self._site, Scheduler()
        process = Process(
            scheduler, lambda error: site.violated("model", f"no start after a power cut: {error!r}", error)
        )
        card = site.computer.card.after_power_cut(random.Random(site.scheduler.now_us))
        device = Device(FOLDER, SimulatedDisk(card, process), process)
        process.start("start", lambda: SlotWatcher(device, device.site()))
        logging.disable()
        scheduler.run(0.1)
        logging.disable(logging.NOTSET)
        process.kill()

    def check_records(self):
        """Whatever happened to the disk, each record that is there replays bit for bit."""
        bundles = [
            parse_bundle(signed(model, 0, self._site.layout.fenced), model) for model in (*GOOD_MODELS, "broken")
        ]
        by_id, count = {bundle.model_id: bundle for bundle in bundles}, 0
        for path, content in self._site.computer.card.files.items():
            if path.suffix == ".ffcrec" and b"]]\n" in content.data:
                try:
                    record = parse_record(bytes(content.data), path.name)
                except InputError as error:
                    self._site.violated("record", str(error))
                    continue
                bundle, count = by_id[record.header.model_id], count + 1
                if replay_record(record, bundle.spec, load_actor(bundle)) != record.ticks:
                    self._site.violated("record", f"{path.name} does not replay")
        return count
