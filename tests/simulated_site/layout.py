"""How one simulated site is wired, drawn from its seed."""

import json
from dataclasses import dataclass

from simulated_site.converters import BASE_MW
from simulated_site.vendors import KINDS

_LINES = [((1, 2, 3, 4),)] * 3 + [((1,), (2, 3, 4)), ((1, 2), (3, 4)), ((1,), (2,), (3,), (4,))]


@dataclass(frozen=True)
class Layout:
    lines: tuple = ((1, 2, 3, 4),)
    rate: int = 50
    bunch: int = 1  # frames in one read
    modbus: bool = True
    inject_mw: float = 600
    absorb_mw: float = 600
    energy_mwh: float = 10
    refill_s: float = 600
    probation_s: float = 20
    fenced: bool | str = False  # whether the engineer's models have a fence; with "early", their ticks come early too
    maps: tuple = ("sunspec", "sunspec")  # of each converter on Modbus: SunSpec, or a vendor's

    @property
    def buses(self):
        return sum(self.lines, ())

    def site_file(self):
        text = f"faults.refill_s = {self.refill_s}\nflashing.probation_s = {self.probation_s}\n"
        text += 'recorder = { folder = "records", max_mb = 2 }\n'
        text += "" if self.modbus else 'setpoints.port = "setpoints"\n'
        text += "".join(f'[[pmu]]\nport = "pmu{number}"\n' for number in range(len(self.lines)))
        for bus in (1, 2):
            text += f"[[converter]]\nbus = {bus}\n"
            text += "".join(f"{key} = {getattr(self, key)}\n" for key in ("inject_mw", "absorb_mw", "energy_mwh"))
            if self.modbus and (vendor := KINDS.get(self.maps[bus - 1])):
                text += (
                    f'[converter.modbus]\nport = "modbus{bus}"\n{vendor.MAP}[[response]]\nbus = {bus}\ndelay_s = 0.08\n'
                )
            elif self.modbus:
                text += f"sunspec = {{ port = {json.dumps(f'modbus{bus}')}, base_mw = {BASE_MW} }}\n"
        return text


def draw_layout(rng):
    lines, rate = rng.choice(_LINES), rng.choice([25, 50])
    return Layout(
        lines=lines,
        rate=rate,
        bunch=rng.choice([1, 5]) if len(lines) == 1 and rate == 50 else 1,
        modbus=rng.random() < 0.75,
        inject_mw=rng.choice([900, 600, 400]),
        absorb_mw=rng.choice([900, 600, 250]),
        energy_mwh=rng.choice([10, 10, 1.5]),
        fenced=rng.random() < 0.5,
        maps=tuple(rng.choices(["sunspec", "sunspec", *KINDS], k=2)),
    )
