"""The engineer who flashes, rolls back and changes keys, each by a process on the device, as over ssh."""

import functools
from dataclasses import replace

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ffc_base.errors import InputError
from ffc_edge.model.bundle import read_bundle
from ffc_edge.model.signing import sign_with
from ffc_edge.slots import flashing
from ffc_edge.slots.device import Device
from ffc_edge.slots.trust import change_trust
from simulated_site.disk import SimulatedDisk
from simulated_site.host import FOLDER
from support.common import POLICY, UNFENCED_POLICY
from support.models import overflowing, scaled, with_early_ticks

_KEYS = [Ed25519PrivateKey.from_private_bytes(bytes([number]) * 32) for number in range(3)]
PUBLIC_KEYS = [key.public_key().public_bytes_raw().hex() for key in _KEYS]
GOOD_MODELS = ("x", "y", "z")


@functools.cache
def signed(model, key, has_fence=False):
    bundle = read_bundle(POLICY if has_fence else UNFENCED_POLICY)
    bundle = with_early_ticks(bundle) if has_fence == "early" else bundle
    bundle = overflowing(bundle) if model == "broken" else scaled(bundle, 1 - GOOD_MODELS.index(model) / 10)
    return sign_with(bundle, _KEYS[key]).to_bytes()


def with_budget(energy_mwh):
    bundle = read_bundle(UNFENCED_POLICY)
    converters = tuple(replace(converter, energy_mwh=energy_mwh) for converter in bundle.spec.converters)
    manifest = replace(bundle.manifest, controller=replace(bundle.spec, converters=converters))
    return sign_with(replace(bundle, manifest=manifest).with_files({}), _KEYS[0]).to_bytes()


class Engineer:
    def __init__(self, site):
        self._site, self.key = site, 0

    def flash(self, model):
        self.flash_bytes(signed(model, self.key, self._site.layout.fenced), model)

    def flash_bytes(self, data, model="another"):
        trust = [PUBLIC_KEYS[self.key]]
        self._do(f"flash {model}", lambda device: flashing.flash(device, data, model, trust, "engineer", True))

    def roll_back(self):
        self._do("roll back", lambda device: flashing.roll_back(device, "engineer"))

    def change_trust(self, key, is_added):
        keys = ([PUBLIC_KEYS[key]], []) if is_added else ([], [PUBLIC_KEYS[key]])
        self._do(f"{'add' if is_added else 'remove'} key {key}", lambda device: change_trust(device, *keys, "engineer"))

    def change_key(self, model):
        """As the manual says, and without waiting for anything in between."""
        old, new = self.key, (self.key + 1) % len(_KEYS)

        def change(device):
            change_trust(device, [PUBLIC_KEYS[new]], [], "engineer")
            self.key = new
            flashing.flash(device, signed(model, new, self._site.layout.fenced), model, [], "engineer", True)
            change_trust(device, [], [PUBLIC_KEYS[old]], "engineer")

        self._do(f"change the key, with {model}", change)

    def _do(self, what, work):
        site, computer = self._site, self._site.computer
        if not computer.is_on:
            return
        process = computer.new_process()

        def main():
            try:
                work(Device(FOLDER, SimulatedDisk(computer.card, process), process))
                site.note(f"engineer: {what}: done")
            except InputError as error:
                site.note(f"engineer: {what}: refused: {error}")
            site.scheduler.after(0, process.kill)
            site.scheduler.after(0, site.inspector.check_model)

        process.start(what, main)
