"""The whole control path, bytes in and bytes out: decode, align, observe, infer, fence, guard, encode. No I/O."""

from itertools import zip_longest

from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Actor, Controller
from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import Spec
from ffc_edge.control.state import Tick
from ffc_edge.model.ports import datagrams_of
from ffc_edge.model.site import Site
from ffc_edge.wire.aligner import Aligner
from ffc_edge.wire.freshness import Freshness
from ffc_edge.wire.in_order import InOrder
from ffc_edge.wire.pmu_line import PmuLine
from ffc_edge.wire.setpoint_line import SetpointEncoder


class Engine:
    def __init__(self, spec: Spec, actor: Actor, site: Site, model_id: str = "") -> None:
        stations, count = site.stations_for(spec), max(1, len(site.pmu))
        self.model_id = model_id
        self.lines = [PmuLine(stations, spec.nominal_hz, site.require_sync) for _ in range(count)]
        self.freshness = [Freshness(count == 1, site.lockstep) for _ in range(count)]
        self.in_order = {index: InOrder() for index, line in enumerate(site.pmu) if datagrams_of(line.port)}
        self.controller = Controller(spec, actor, site.faults, site.headroom_for(spec))
        self.encoder = SetpointEncoder(spec, site.setpoints.idcode if site.setpoints else 1, site.shadow)
        self._aligner = Aligner(count, len(stations), spec.nominal_hz) if count > 1 else None
        self._site_flags = bits.SHADOW if site.shadow else 0

    def feed(self, chunks: list[bytes]) -> Tick | None:
        """With no clock, so that all counts as fresh. Of the ticks in a backlog, only the newest is answered."""
        self._observe([line.feed(chunk) for line, chunk in zip(self.lines, chunks)])
        return self.controller.decide()

    def take(self, chunks: list[bytes], now_us: int, wall_us: int) -> None:
        """What each line has just delivered. Old frames are left out."""
        batches = [line.feed(chunk) if chunk else [] for line, chunk in zip(self.lines, chunks)]
        for index, in_order in self.in_order.items():
            batches[index] = in_order.keep(batches[index])
        self._observe([freshness.admit(batch, now_us, wall_us) for freshness, batch in zip(self.freshness, batches)])

    def _observe(self, batches: list[list[Sample]]) -> None:
        controller = self.controller
        if self._aligner is None:
            for sample in batches[0]:
                controller.observe(sample)
            return
        # Newest with newest, so that a backlog reaches the aligner in the order it was sent.
        for row in reversed(list(zip_longest(*(batch[::-1] for batch in batches)))):
            for index, own in enumerate(row):
                for sample in self._aligner.add(index, own) if own else ():
                    controller.observe(sample)

    @property
    def is_withholding(self) -> bool:
        return any([freshness.is_withholding for freshness in self.freshness])

    @property
    def is_in_lockstep(self) -> bool:
        return {freshness.is_bench for freshness in self.freshness} - {None} == {True}

    def state_word(self, tick: Tick) -> int:
        """The controller's, with the bits that only the lines and the site know."""
        is_adrift = not tick.state & bits.SILENT and any([line.unsynchronised for line in self.lines])
        return tick.state | self._site_flags | (bits.UNSYNCHRONISED if is_adrift else 0)

    def encode(self, tick: Tick) -> bytes:
        return self.encoder.encode(tick, self.state_word(tick))

    def adopt(self, spec: Spec, actor: Actor, model_id: str) -> None:
        """Change the model between two ticks. History, setpoints and spent energy carry over."""
        old, self.model_id = self.controller, model_id
        self.controller = Controller(spec, actor, old.tuning, old.headroom)
        snapshot.take_over(self.controller, snapshot.take(old))
        self.controller.journal, self.controller.skipped_ticks = old.journal, old.skipped_ticks
        self.controller.timeline.dropped = old.timeline.dropped
