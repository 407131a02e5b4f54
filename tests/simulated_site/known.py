"""Kinds of fault that are known to break an invariant, each with a seed that shows it.

They are strict expected failures in the tests, and `make simulate` leaves them out unless they are named.
"""

from typing import NamedTuple


class Known(NamedTuple):
    invariant: str
    seed: int
    what_happens: str
    together_with: tuple = ()


_STEPS = "the converter stalls, and is then stepped in one write"
_FORGETS = "a restart forgets the energy spent"
KNOWN = {
    "lost_request": Known("rate", 1, _STEPS),
    "lost_reply": Known("rate", 1, _STEPS),
    "late_reply": Known("rate", 1, _STEPS),
    "busy_reply": Known("rate", 1, _STEPS),
    "connection_reset": Known("rate", 1, _STEPS),
    "converter_away": Known("rate", 1, _STEPS),
    "converter_restarts": Known("rate", 1, "a converter that has forgotten its setpoint gets all of it at once"),
    "refuses_large_values": Known("rate", 1, "a refused value counts as held"),
    "scale_changes": Known("size", 1, "a new WSet_SF is not noticed"),
    "battery_empty": Known("energy", 0, "a busy reply ends discovery before the state of charge"),
    "kill": Known("rate", 1, "the restarted edge writes zero at once"),
    "restart": Known("energy", 2, _FORGETS),
    "power_cut": Known("energy", 2, _FORGETS),
    "power_cut_in_a_flash": Known("energy", 2, _FORGETS),
    "all_clocks_jump": Known("energy", 2, "energy is booked by the PMUs' time, of which a jump hides some"),
    "line_late": Known("energy", 2, "energy is booked by the PMUs' time, which a late line holds back"),
    "line_jammed": Known("rate", 5, "the guard makes up for a backlog in one write"),
    "one_clock_wrong": Known("response", 0, "a line is outvoted by its clock, however many stations it has"),
    "backfill": Known("quiet", 1, "frames that are ten minutes old command the converters"),
    "one_command_at_a_time": Known("response", 0, "three commands go in one write"),
    "flash_twice_and_lose_power": Known("model", 1, "both slots hold the same file, and every start dies"),
    "change_key": Known("response", 4, "the only proved model's key is removed", ("flash_broken",)),
    "change_key_with_a_broken_model": Known("response", 1, "the only proved model's key is removed"),
}
