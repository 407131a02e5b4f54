"""The two ways to start the service: from a bundle's file, or from a flashed folder."""

from pathlib import Path

from ffc_base.errors import InputError
from ffc_edge.model.bundle import Bundle
from ffc_edge.model.fit import require_fit
from ffc_edge.model.inference import load_actor
from ffc_edge.model.site import Site
from ffc_edge.service.host import HOST, Host
from ffc_edge.service.parts import Parts
from ffc_edge.service.runtime import Runtime
from ffc_edge.slots.device import Device
from ffc_edge.slots.watcher import SlotWatcher


def run_bundle(bundle: Bundle, site: Site, host: Host = HOST) -> None:
    require_fit(bundle, site)
    Runtime(Parts(bundle, load_actor(bundle), site, host), host).run()


def run_device(folder: Path, site: Site, host: Host = HOST) -> None:
    slots = SlotWatcher(Device(folder, host.disk, host.clock), site)
    try:
        parts = Parts(slots.model.bundle, slots.model.actor, site, host, folder)
    except (InputError, ModuleNotFoundError):
        slots.close(is_clean=True)  # a mistake in the set-up must not count against the model
        raise
    Runtime(parts, host, slots).run()
