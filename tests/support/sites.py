"""A simulated site with a script in place of a seed. Its invariants are checked all the same."""

import random
import re

from simulated_site.grid import Excursion, ScriptedGrid
from simulated_site.layout import Layout
from simulated_site.site import Site

EVENT_S = 10


def site_before_an_event(stack, depth_hz=0.9, stay_s=20, event_s=EVENT_S, again_s=1e9, again_hz=0.9, **layout):
    grid = ScriptedGrid([Excursion(event_s, depth_hz, 0.5, stay_s), Excursion(again_s, again_hz, 0.5, max(stay_s, 20))])
    return stack.enter_context(Site(random.Random(0), Layout(**layout), grid, story_lines=None))


def site_at_full_power(stack, **options):
    site = site_before_an_event(stack, **options)
    site.scheduler.run(EVENT_S + 2)
    assert [round(meter.change_mw) for meter in site.meters] == [site.layout.inject_mw] * 2
    return site


def told(site, bus, since_s=0):
    """Each new setpoint of one converter, as (seconds, MW)."""
    found = (re.match(rf" *(\S+) s  bus {bus} is told (\S+)", line) for line in site.story)
    return [(float(match[1]), float(match[2])) for match in found if match and float(match[1]) >= since_s]


def logged(site, words):
    return [line for line in site.story if "log: " in line and words in line]
