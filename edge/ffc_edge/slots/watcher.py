"""The running edge's side of flashing: choose a slot at start, pick up a new one, and judge its probation.

Loading, checking and every write happen on a thread. The control loop only takes a finished model
between two ticks, and only while the grid is calm or the present model is failing.
"""

import contextlib
import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ffc_base.disk import File
from ffc_base.errors import InputError
from ffc_edge.control import state as bits
from ffc_edge.control.spec import TICK_S
from ffc_edge.control.state import Tick
from ffc_edge.model.site import Site
from ffc_edge.slots.admission import Model, admit
from ffc_edge.slots.device import Device
from ffc_edge.slots.state import State
from ffc_edge.slots.status import RUNNING_LOCK

log = logging.getLogger("ffc")
_POLL_S = 0.2
_MAX_UNCLEAN_STARTS = 2


class Offer(NamedTuple):
    sha256: str
    model: Model


class SlotWatcher:
    def __init__(self, device: Device, site: Site) -> None:
        self._device, self._site = device, site
        state = device.require_state()
        self._running_lock: File | None = None
        with contextlib.suppress(InputError):  # a read-only card still runs
            self._running_lock = device.open_lock(RUNNING_LOCK)
        # `ffc status` holds this lock for an instant.
        if self._running_lock and not device.take_lock(self._running_lock, wait_s=0.5):
            raise InputError(f"{device.folder}: another edge is already running from it")
        # Slots that failed, by hash. Kept here until the disk has taken it, since it may be full.
        self._rejected: dict[str, str] = {}
        self._in_use, self.model = self._choose_at_start(state)
        self._offer: Offer | None = None
        self._offer_lock = threading.Lock()
        self._announced = ""
        self._good_ticks, self._faulty = 0, False
        self._closing = device.clock.event()
        self._announce()
        self._thread = device.clock.start("slots", self._run)

    def _admit(self, state: State, name: str) -> Model:
        # A busy boot must not cost a model that has already proved its timing.
        timed = state.slots[name].status != "good"
        return admit(self._device.read_slot(state, name), state.trusted, self._site, self._device.clock, timed)

    def _choose_at_start(self, state: State) -> Offer:
        names = [name for name in (state.active, state.idle) if name in state.slots]
        for name in names:
            slot, is_last = state.slots[name], name == names[-1]
            try:
                if not is_last and slot.status == "probation" and slot.unclean_starts >= _MAX_UNCLEAN_STARTS:
                    raise InputError(f"the edge died {slot.unclean_starts} times during its probation")
                model = self._admit(state, name)
            except InputError as error:
                self._rejected[slot.sha256] = str(error)
                continue
            self._rejected.pop(slot.sha256, None)
            if name != state.active:
                self._fail(state.slots[state.active].sha256)
            return Offer(slot.sha256, model)
        raise InputError(f"{self._device.folder}: no slot can run: " + "; ".join(self._rejected.values()))

    def after_tick(self, tick: Tick, is_calm: Callable[[], bool]) -> Model | None:
        """From the control loop: a model to switch to, if there is one and this is the moment."""
        if tick.state & bits.ACTOR_FAULT:
            self._faulty = True
        elif not tick.state & (bits.SILENT | bits.BAD_DATA):
            self._good_ticks += 1
        if self._offer is None or not (is_calm() or tick.state & bits.ACTOR_FAULT):
            return None
        with self._offer_lock:
            offer, self._offer = self._offer, None
            if offer:
                self._good_ticks, self._faulty = 0, False
                self._in_use, self.model = offer
        return offer.model if offer else None

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)
        self._update(self._in_use, "clean stop", lambda state, name: state.with_slot(name, unclean_starts=0))
        if self._running_lock is not None:
            self._running_lock.close()

    def _run(self) -> None:
        complaint = ""
        while not self._closing.wait(_POLL_S):
            try:
                self._poll(self._device.require_state())
            except InputError as error:
                if str(error) != complaint:
                    log.error("%s; the present model stays", error)
                complaint = str(error)

    def _poll(self, state: State) -> None:
        with self._offer_lock:
            in_use, good_ticks, faulty = self._in_use, self._good_ticks, self._faulty
        active = state.slots[state.active]
        if self._announced != in_use:
            self._announce()
        elif active.sha256 == in_use and active.status in ("new", "probation") and in_use not in self._rejected:
            if faulty:
                self._rejected[in_use] = "it gave an unusable output during its probation"
                self._fail(in_use)
                state = self._device.require_state()
            elif good_ticks * TICK_S >= self._site.flashing.probation_s:
                self._update(in_use, "probation passed", lambda s, n: s.with_slot(n, status="good", unclean_starts=0))
        self._prepare_offer(state, in_use)

    def _prepare_offer(self, state: State, in_use: str) -> None:
        for name in (state.active, state.idle):
            slot = state.slots.get(name)
            if slot is None or slot.sha256 in self._rejected or slot.status == "failed":
                continue
            if self._offer and self._offer.sha256 == slot.sha256:
                return
            with self._offer_lock:
                self._offer = None
            if slot.sha256 == in_use:
                return
            try:
                model = self._admit(state, name)
                if not model.bundle.spec.is_wired_like(self.model.bundle.spec):
                    raise InputError("it has other PMUs or converters than the running model")
            except InputError as error:
                if self._device.require_state() == state:  # else a flash overtook this look
                    self._rejected[slot.sha256] = str(error)
                    self._fail(slot.sha256)
                return
            self._offer = Offer(slot.sha256, model)
            log.info("model %s is checked, and takes over once the grid is calm", model.model_id)
            return

    def _announce(self) -> None:
        self._announced = in_use = self._in_use
        log.info("model %s is in control", self.model.model_id)

        def begin(state: State, name: str) -> State:
            slot = state.slots[name]
            if slot.status == "good":
                return state
            return state.with_slot(name, status="probation", reason="", unclean_starts=slot.unclean_starts + 1)

        self._update(in_use, "probation started", begin)

    def _fail(self, sha: str) -> None:
        def go_back(state: State, name: str) -> State:
            state = state.with_slot(name, status="failed", reason=self._rejected[sha])
            has_fallback = name == state.active and state.idle in state.slots
            return replace(state, active=state.idle) if has_fallback else state

        log.error("going back to the other slot: %s", self._rejected[sha])
        # Once the disk knows, it alone decides, so that the same file can be flashed and tried again.
        if self._update(sha, "automatic rollback", go_back, reason=self._rejected[sha]):
            del self._rejected[sha]

    def _update(self, sha: str, event: str, change: Callable[[State, str], State], **details: str) -> bool:
        try:
            with self._device.locked():
                state = self._device.require_state()
                name = next(
                    (n for n in (state.active, state.idle) if n in state.slots and state.slots[n].sha256 == sha),
                    None,
                )
                if name and (changed := change(state, name)) != state:
                    model_id = state.slots[name].model_id
                    self._device.commit(changed, event, by="edge", slot=name, model_id=model_id, **details)
        except InputError as error:
            log.error("%s; control goes on", error)
            return False
        return True
