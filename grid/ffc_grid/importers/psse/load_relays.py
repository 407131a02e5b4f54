"""Underfrequency load shedding (UFLS) relays, of the LDSH and LDS3 families, as a case's stages.

A relay sheds a share of one load, and a stage a share of all that its bus draws. So each relay's share is scaled by its
load's part in the bus.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

from ffc_grid.case import MAX_STAGES
from ffc_grid.equipment import SheddingStage
from ffc_grid.importers.draft import Draft
from ffc_grid.importers.psse.dyr import Model
from ffc_grid.importers.psse.load_scopes import assigned, family, is_for_one_bus, loads_name

LOAD_RELAYS = family("LDSH", "LDS3")
_LAYOUTS = {
    "LDSH": " ".join(f"f{n} t{n} share{n}" for n in range(1, 4)) + " tb",
    "LDS3": "GBUS - - " + " ".join(f"f{n} t{n} tb{n} share{n}" for n in range(1, 6)) + " -",
}
_SHORTEST_S, _LONGEST_S, _LOWEST_SHARE_OF_NOMINAL = 0.02, 60.0, 0.9
_DECIMALS = 6


class _Setting(NamedTuple):
    below_hz: float
    delay_s: float
    breaker_s: float


def _stages(draft: Draft, model: Model) -> list[tuple[_Setting, float]]:
    """Each stage that is in use and that a case can have, with its share of the load."""
    v, which, stages = model.values(_LAYOUTS[model.kind[:4]]), loads_name(model), []
    in_use = [n for n in range(1, 6) if v.get(f"f{n}") and v[f"share{n}"]]
    for n in in_use:
        below_hz, pickup_s, breaker_s, share = v[f"f{n}"], v[f"t{n}"], v.get(f"tb{n}", v.get("tb", 0.0)), v[f"share{n}"]
        if min(pickup_s, breaker_s) < 0 or not 0 < share <= 1:
            raise model.record.error(f"stage {n} of {model.name} needs times from 0 s, and a fraction from 0 to 1")
        nominal_hz, delay_s = draft.nominal_hz or (50 if below_hz < 50 else 60), round(pickup_s + breaker_s, _DECIMALS)
        if not _LOWEST_SHARE_OF_NOMINAL * nominal_hz <= round(below_hz, _DECIMALS) < nominal_hz:
            draft.note(model.name, "not read", f"a stage is not within 10 % below {nominal_hz} Hz", which)
        elif delay_s > _LONGEST_S:
            draft.note(model.name, "not read", f"a stage waits longer than {_LONGEST_S:g} s", which)
        else:
            rounded = round(below_hz, _DECIMALS), max(delay_s, _SHORTEST_S), round(breaker_s, _DECIMALS)
            stages.append((_Setting(*rounded), share))
    if stages:
        draft.note(model.name, "taken", "as stages of load shedding", which)
    elif not in_use:
        draft.note(model.name, "ignored", "none of its stages is set", which)
    if v.get("GBUS"):
        draft.note(model.name, "not read", "it also trips a generator, which a stage cannot", which)
    return stages


def _drawn_mw(draft: Draft, converter_buses: Collection[int]) -> dict[int, float]:
    """By bus. Storage that charges and a DC line that draws become loads of the case too."""
    drawn_mw: dict[int, float] = defaultdict(float)
    for load in draft.loads:
        drawn_mw[load.bus] += max(load.p_mw, 0.0)
    for source in draft.sources:
        if not source.machine and not (source.is_generator and source.bus in converter_buses):
            drawn_mw[source.bus] += max(-source.power.real, 0.0)
    return drawn_mw


def _shares(draft: Draft, models: list[Model], converter_buses: Collection[int]) -> dict[tuple[_Setting, int], float]:
    """Of each bus's whole load, by setting and bus."""
    shares: dict[tuple[_Setting, int], float] = defaultdict(float)
    drawn_mw, loads = _drawn_mw(draft, converter_buses), assigned(draft, models)
    stages_of = {key: _stages(draft, model) for key, model in {id(m): m for _, own in loads for m in own}.items()}
    for load, relays in loads:
        parts_mw, left = [draft.loads[part].p_mw for part in load.parts], 1.0
        if sum(parts_mw) < 0 and is_for_one_bus(relays[0]):
            draft.note(relays[0].name, "not read", "it trips a negative load, which a stage cannot", load.bus)
        if sum(parts_mw) <= 0:
            continue
        stages = [stage for relay in relays for stage in stages_of[id(relay)]]
        if sum(share for _, share in stages) > 1 + 1e-9:
            draft.note(relays[0].name, "approximated", "its last stages shed only what is left of the load", load.bus)
        for setting, share in sorted(stages, key=lambda stage: (-stage[0].below_hz, stage[0].delay_s)):
            shares[setting, load.bus] += min(share, left) * sum(parts_mw) / drawn_mw[load.bus]
            left = max(left - share, 0.0)
    return shares


def add_load_relays(draft: Draft, models: list[Model], converter_buses: Collection[int]) -> None:
    buses: dict[tuple[_Setting, float], list[int]] = defaultdict(list)
    for (setting, bus), share in _shares(draft, models, converter_buses).items():
        # Rounding down keeps the shares at a bus from adding up to more than 1.
        if rounded := math.floor(share * 10**_DECIMALS + 1e-4) / 10**_DECIMALS:
            buses[setting, rounded].append(bus)
    kept = dict(Counter({key: len(own) for key, own in buses.items()}).most_common(MAX_STAGES))
    for (setting, share), own in sorted(buses.items(), key=lambda item: (-item[0][0].below_hz, item)):
        if (setting, share) in kept:
            stage = SheddingStage(setting.below_hz, share, setting.delay_s, tuple(sorted(own)), setting.breaker_s)
            draft.shedding.append(stage)
        else:
            draft.note("stage of load shedding", "not read", f"a case has at most {MAX_STAGES}", f"bus {own[0]}")
