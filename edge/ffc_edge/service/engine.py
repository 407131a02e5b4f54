"""The whole control path, bytes in and bytes out: decode, align, observe, infer, guard, encode. No I/O."""

from itertools import zip_longest

from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Actor, Controller
from ffc_edge.control.spec import Spec
from ffc_edge.control.state import Tick
from ffc_edge.model.site import Site
from ffc_edge.wire.aligner import Aligner
from ffc_edge.wire.pmu_line import PmuLine
from ffc_edge.wire.setpoint_line import SetpointEncoder


class Engine:
    def __init__(self, spec: Spec, actor: Actor, site: Site, model_id: str = "") -> None:
        stations, count = site.stations_for(spec), max(1, len(site.pmu))
        self.model_id = model_id
        self.lines = [PmuLine(stations, spec.nominal_hz, site.require_sync) for _ in range(count)]
        self.controller = Controller(spec, actor, site.faults, site.headroom_for(spec))
        self.encoder = SetpointEncoder(spec, site.setpoints.idcode if site.setpoints else 1, site.shadow)
        self._aligner = Aligner(count, len(stations)) if count > 1 else None

    def feed(self, chunks: list[bytes]) -> Tick | None:
        """Take what each line has delivered. Of the ticks in a backlog, only the newest is answered."""
        controller = self.controller
        if self._aligner is None:
            for sample in self.lines[0].feed(chunks[0]):
                controller.observe(sample)
        else:
            # Newest with newest, so that a backlog reaches the aligner in the order it was sent.
            batches = [line.feed(chunk)[::-1] for line, chunk in zip(self.lines, chunks)]
            for row in reversed(list(zip_longest(*batches))):
                for index, own in enumerate(row):
                    for sample in self._aligner.add(index, own) if own else ():
                        controller.observe(sample)
        return controller.decide()

    def encode(self, tick: Tick) -> bytes:
        for line in self.lines:
            if line.unsynchronised:
                return self.encoder.encode(tick, bits.UNSYNCHRONISED)
        return self.encoder.encode(tick)

    def adopt(self, spec: Spec, actor: Actor, model_id: str) -> None:
        """Change the model between two ticks. History, setpoints and spent energy carry over."""
        old, self.model_id = self.controller, model_id
        self.controller = Controller(spec, actor, old.tuning, old.headroom)
        snapshot.restore(self.controller, snapshot.take(old))
        self.controller.journal, self.controller.skipped_ticks = old.journal, old.skipped_ticks
        self.controller.timeline.dropped = old.timeline.dropped
