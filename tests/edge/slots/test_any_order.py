"""A device has a model to start from after any order of flashes, rollbacks, key changes, crashes and power cuts."""

import contextlib
import json
import random

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from simulated_site.engineer import GOOD_MODELS, PUBLIC_KEYS
from simulated_site.grid import ScriptedGrid
from simulated_site.host import BOOT_S, FOLDER
from simulated_site.layout import Layout
from simulated_site.site import Site
from support.sites import logged

keys = st.integers(0, len(PUBLIC_KEYS) - 1)
# From the middle of a flash's writes, to past a probation.
waits_s = st.sampled_from([0.005, 0.02, 0.035, 0.05, 0.1, 0.7, 4])


def new_site(stack):
    site = stack.enter_context(Site(random.Random(0), Layout(modbus=False, rate=25, probation_s=2), ScriptedGrid([])))
    site.scheduler.run(3)
    return site


def slots(site):
    return json.loads(site.computer.card.files[FOLDER / "device.json"].data)["slots"].values()


def assert_ends_under_a_working_model(site):
    site.scheduler.run(BOOT_S * (not site.computer.is_on) + 6)
    site.story.clear()
    site.scheduler.run(1.5)
    assert site.computer.is_serving and not site.story
    assert "good" in [slot["status"] for slot in slots(site)] and site.setpoint_line.state == 0


class Device(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = contextlib.ExitStack()
        self.site = new_site(self.stack)

    @rule(model=st.sampled_from([*GOOD_MODELS, "broken", "broken"]), key=keys, wait_s=waits_s)
    def flash(self, model, key, wait_s):
        trusted = json.loads(self.site.computer.card.files[FOLDER / "device.json"].data)["trusted"]
        self.site.engineer.key = PUBLIC_KEYS.index(trusted[key % len(trusted)])
        self.site.engineer.flash(model)
        self.site.scheduler.run(wait_s)

    @rule(key=keys, is_added=st.booleans(), wait_s=waits_s)
    def change_trust(self, key, is_added, wait_s):
        self.site.engineer.change_trust(key, is_added)
        self.site.scheduler.run(wait_s)

    @rule(wait_s=waits_s)
    def roll_back(self, wait_s):
        self.site.engineer.roll_back()
        self.site.scheduler.run(wait_s)

    @rule(ending=st.sampled_from(["kill_service", "stop_service", "cut_power"]), wait_s=waits_s)
    def restart(self, ending, wait_s):
        getattr(self.site.computer, ending)()
        self.site.scheduler.run((BOOT_S if ending == "cut_power" else 1.4) + wait_s)

    @invariant()
    def has_a_model(self):
        self.site.inspector.check_model()
        self.site.scheduler.run(0)
        assert "good" in [slot["status"] for slot in slots(self.site)]

    def teardown(self):
        with self.stack:
            if not self.site.scheduler.failure:
                assert_ends_under_a_working_model(self.site)


TestDevice = pytest.mark.slow(Device.TestCase)
TestDevice.settings = settings(max_examples=60, stateful_step_count=20, phases=[Phase.generate])


def test_the_first_file_again_goes_back_to_its_own_slot_and_keeps_its_proof(stack):
    site = new_site(stack)
    for model in "yx":
        site.engineer.flash(model)
        site.scheduler.run(0.1)
    assert [slot["status"] for slot in slots(site)] == ["good", "new"]


def test_a_folder_with_the_same_file_in_both_slots_starts_after_two_deaths(stack):
    """The first release could leave one so."""
    site, path = new_site(stack), FOLDER / "device.json"
    site.computer.kill_service()
    card = site.computer.card
    state = json.loads(card.files[path].data)
    state["slots"]["b"], state["active"] = state["slots"]["a"] | {"status": "probation", "unclean_starts": 2}, "b"
    card.put(path, json.dumps(state).encode())
    (file,) = (own for own in card.files if own.name.startswith("slot-a"))
    card.put(file.with_name(file.name.replace("slot-a", "slot-b")), card.files[file].data)
    assert_ends_under_a_working_model(site)


def test_the_key_of_the_only_model_that_has_run_stays_until_the_next_has_proved_itself(stack):
    site = new_site(stack)
    site.engineer.change_key("y")
    site.scheduler.run(0.3)
    assert "the only model that has run here" in "".join(site.story)
    site.scheduler.run(6)
    site.engineer.change_trust(0, is_added=False)
    site.scheduler.run(0.3)
    assert site.story[-1].endswith("done") and not logged(site, "rejected")
