"""What a running edge is made of. The loop drives these parts, and the monitor only looks at them."""

from ffc_edge.control.controller import Actor
from ffc_edge.model.bundle import Bundle
from ffc_edge.model.fit import require_lines
from ffc_edge.model.site import Site
from ffc_edge.service.converter_link import ConverterLink
from ffc_edge.service.engine import Engine
from ffc_edge.service.host import Host
from ffc_edge.service.lines import Lines
from ffc_edge.service.recorder import Recorder


class Parts:
    def __init__(self, bundle: Bundle, actor: Actor, site: Site, host: Host) -> None:
        require_lines(site, bundle)
        self.site = site
        self.engine = Engine(bundle.spec, actor, site, bundle.model_id)
        self.lines = Lines(site, self.engine, host)
        # By the converter's place in the bundle. The others are on the setpoint line.
        self.links = {
            index: ConverterLink(converter.bus, converter.sunspec, site.shadow, host)
            for index, converter in enumerate(site.converters_for(bundle.spec))
            if converter.sunspec
        }
        self.recorder = Recorder(site.recorder, site.name, site.shadow, host) if site.recorder else None
        self._attach_recorder()

    def _attach_recorder(self) -> None:
        if self.recorder:
            self.recorder.attach(self.engine.controller, self.engine.model_id)

    def adopt(self, bundle: Bundle, actor: Actor) -> None:
        self.engine.adopt(bundle.spec, actor, bundle.model_id)
        self._attach_recorder()

    def close(self) -> None:
        for link in self.links.values():
            link.close()
        if self.recorder:
            self.recorder.close()
        self.lines.close()
