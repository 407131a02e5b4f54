"""SunSpec's register map: discovery, and the setpoint and revert timer of model 704 (DER AC controls)."""

from ffc_edge.model.site import SunspecLink
from ffc_edge.service.converters.register_map import Holding, Settings, Status
from ffc_edge.service.converters.registers import NoSuchRegister, Refused, Registers, Unfit
from ffc_edge.service.converters.sunspec_status import (
    BLOCK_LENGTHS,
    CAPACITY,
    NO_VALUE,
    charge_in,
    factor_of,
    fault_in,
    range_in,
    signed,
)

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END_MODEL, CONTROLS = 0xFFFF, 704
# Offsets from a model's ID register.
WSET_ENA, WSET_MOD, WSET, WSET_RVRT, WSET_ENA_RVRT, WSET_RVRT_TMS, WSET_SF = 22, 23, 24, 26, 30, 31, 55
ENABLED = WATTS = 1
# Each point that is needed, and what its registers hold in a device that does not implement it.
NEEDED = {
    "WSetEna": (WSET_ENA, [NO_VALUE]),
    "WSetMod": (WSET_MOD, [NO_VALUE]),
    "WSet": (WSET, [0x8000, 0]),
    "WSetRvrt": (WSET_RVRT, [0x8000, 0]),
    "WSetEnaRvrt": (WSET_ENA_RVRT, [NO_VALUE]),
    "WSetRvrtTms": (WSET_RVRT_TMS, [NO_VALUE, NO_VALUE]),
}
_MAX_MODELS = 64
_ROUNDING_SHARE = 0.001


class SunspecMap:
    def __init__(self, link: SunspecLink, registers: Registers) -> None:
        self._link, self._registers = link, registers
        self.models: dict[int, int] = {}  # the address of each
        self.range_mw: tuple[float, float] | None = None
        self.uncontrolled: Settings = dict.fromkeys(NEEDED, 0.0) | {"WSetMod": WATTS}
        self._lengths: dict[int, int] = {}
        self._blocks: dict[int, list[int]] = {}
        self._watched: list[int] = []
        self._watts_per_count = 1.0

    def describe(self) -> str:
        return f"models {sorted(self.models)}"

    def discover(self) -> Status:
        self._find_models()
        if CONTROLS not in self.models:
            raise Unfit(f"it has no model {CONTROLS}, only {sorted(self.models)}")
        if self._lengths[CONTROLS] <= WSET_SF:
            raise Unfit(f"its model {CONTROLS} is too short to hold WSet_SF")
        self._blocks = {model: self._read_block(model) for model in BLOCK_LENGTHS if model in self.models}
        self.range_mw = range_in(self._blocks.pop(CAPACITY, []))
        if self.range_mw and not self.range_mw[0] <= self._link.base_mw <= self.range_mw[1]:
            raise Unfit(f"it is rated for {self.range_mw[1]:g} MW, and base_mw is {self._link.base_mw:g}")
        self._watched = list(self._blocks)
        return self._status()

    def _find_models(self) -> None:
        address, models = self._find_base() + 2, {}
        for _ in range(_MAX_MODELS):
            try:
                model, length = self._registers.read(address, 2)
            except NoSuchRegister:  # some devices have no end marker
                break
            if model in (END_MODEL, 0):
                break
            if model not in models:
                models[model], self._lengths[model] = address, 2 + length
            address += 2 + length
        self.models = models

    def _find_base(self) -> int:
        for base in BASES:
            try:
                if self._registers.read(base, 2) == MARKER:
                    return base
            except Refused:
                continue
        raise Unfit('no "SunS" marker at register 40000, 0 or 50000')

    def _read_block(self, model: int) -> list[int]:
        return self._registers.read(self.models[model], min(BLOCK_LENGTHS[model], self._lengths[model]))

    def status(self) -> Status:
        """One model each time, in turn, so that it never keeps a setpoint waiting for long."""
        if self._watched:
            model = self._watched[0]
            self._watched = [*self._watched[1:], model]
            self._blocks[model] = self._read_block(model)
        return self._status()

    def _status(self) -> Status:
        return Status(charge_in(self._blocks, self._link.capacity_mwh), fault_in(self._blocks))

    def look(self) -> Holding:
        block = self._registers.read(self.models[CONTROLS], WSET_SF + 1)
        if block[0] != CONTROLS:
            raise Unfit(f"its model {CONTROLS} has moved")
        missing = [name for name, (at, nothing) in NEEDED.items() if block[at : at + len(nothing)] == nothing]
        factor = factor_of(block[WSET_SF])
        if missing or factor is None:
            raise Unfit(f"it does not implement {', '.join(missing) or 'WSet_SF'}, which a setpoint in watts needs")
        self._watts_per_count = factor
        settings: Settings = {
            "WSetEna": block[WSET_ENA],
            "WSetMod": block[WSET_MOD],
            "WSet": (signed(block[WSET]) * 0x10000 + block[WSET + 1]) * factor,
            "WSetRvrt": (signed(block[WSET_RVRT]) * 0x10000 + block[WSET_RVRT + 1]) * factor,
            "WSetEnaRvrt": block[WSET_ENA_RVRT],
            "WSetRvrtTms": block[WSET_RVRT_TMS] * 0x10000 + block[WSET_RVRT_TMS + 1],
        }
        self.words_for(self._link.base_mw)  # raises if no setpoint can be written at this scale
        base_w = self._link.base_mw * 1e6
        falls_to_base = abs(settings["WSetRvrt"] - base_w) <= factor + _ROUNDING_SHARE * abs(base_w)
        is_armed = falls_to_base and (block[WSET_ENA_RVRT], settings["WSetRvrtTms"]) == (ENABLED, self._link.revert_s)
        return Holding(self.change_in(settings), factor / 1e6, is_armed, settings)

    def change_in(self, settings: Settings) -> float:
        """With no setpoint in watts, it is taken to be at its base dispatch."""
        if (settings["WSetEna"], settings["WSetMod"]) != (ENABLED, WATTS):
            return 0.0
        change_w = settings["WSet"] - self._link.base_mw * 1e6
        return change_w / 1e6 if abs(change_w) > 0.51 * self._watts_per_count else 0.0

    def words_for(self, power_mw: float) -> list[int]:
        counts = round(power_mw * 1e6 / self._watts_per_count)
        if abs(counts) >= 2**31:
            raise Unfit(f"{power_mw:g} MW does not fit WSet at {self._watts_per_count:g} W a count")
        return [counts >> 16 & 0xFFFF, counts & 0xFFFF]

    def _write(self, offset: int, values: list[int]) -> None:
        self._registers.write(self.models[CONTROLS] + offset, values)

    def arm(self) -> None:
        self._write(WSET_RVRT, self.words_for(self._link.base_mw))
        self._write(WSET_ENA_RVRT, [ENABLED, 0, self._link.revert_s])

    def write(self, change_mw: float) -> None:
        self._write(WSET_ENA, [ENABLED, WATTS, *self.words_for(self._link.base_mw + change_mw)])

    def restore(self, settings: Settings) -> None:
        """The timer goes back first, or it would run on and take the restored setpoint to our base."""
        self._write(WSET_ENA_RVRT, [int(settings["WSetEnaRvrt"]), *divmod(int(settings["WSetRvrtTms"]), 0x10000)])
        setpoints = [*self.words_for(settings["WSet"] / 1e6), *self.words_for(settings["WSetRvrt"] / 1e6)]
        self._write(WSET_ENA, [int(settings["WSetEna"]), int(settings["WSetMod"]), *setpoints])
