"""What the compiled code is handed. A batch's arrays have the episode as their first axis, but for the transitions."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ffc_grid.arrays import Flags, Floats
from ffc_grid.compile_cache import cached

F = TypeVar("F", bound=Callable[..., Any])
Indices = NDArray[np.int64]
# Finite, since the code is compiled on the promise that nothing is infinite.
OPEN = 1e30


# Fast maths rounds as it was optimised. Left as a call, a function would be another copy in the process that
# compiled it than in those that load it from the cache.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": True, "forceinline": True}


def compiled(function: F) -> F:
    # Numba's cache watches only the function's own file, but goes by its name. So a change here must change that.
    function.__qualname__ += f"_{zlib.crc32(Path(__file__).read_bytes()):08x}"
    return cast(F, cached(numba.njit(nogil=True, no_cfunc_wrapper=True, **_ARITHMETIC)(function)))


def compiled_inside(function: F) -> F:
    """For what only compiled code calls. A way in from Python takes most of the time to compile."""
    jitable: Any = register_jitable
    return cast(F, jitable(no_cfunc_wrapper=True, **_ARITHMETIC)(function))


class Batch(NamedTuple):
    """What is given."""

    transitions: Floats  # (kind, state + setpoints under way, next state + a tick's angles + its frequencies)
    kind: Indices
    free_angles: Floats  # (tick, frame, PMU): with no control
    free_hz: Floats  # (tick, step, unit)
    start_hz: Floats
    noise_hz: Floats  # (tick, frame, PMU)
    lie_hz: Floats  # (PMU): pushes a faulty one to an end of the sorted votes
    voters: Indices
    delivered: Flags  # (tick, converter): whether that tick's setpoint arrives
    loss_seen: Floats  # (tick): 1 once a PMU frame has gone missing on the same lossy link
    hz_per_radian: float


class Course(NamedTuple):
    """What happens, oldest first, with room before the first tick for what came earlier. Or the gradients of that."""

    state: Floats  # only the present one
    setpoints_mw: Floats  # (tick, converter)
    sent_mw: Floats  # (tick, converter): the setpoints that arrive
    angles: Floats  # (frame, PMU)
    readings_hz: Floats  # (frame, PMU)
    votes_hz: Floats  # (frame)
    changes_hz: Floats  # (step, unit): from the start


class Choices(NamedTuple):
    """Which way each branch went, for the gradients to follow."""

    deciding: Indices  # (frame, 2): the stations whose mean is the vote
    # (tick, converter): whether a setpoint moved with the one before it, and with the actor's change.
    follows_last: Flags
    follows_actor: Flags
    meets_ceiling: Flags


class Sight(NamedTuple):
    """How the actor's inputs come from the course."""

    by_station: bool
    history_points: int
    past_ticks: int
    span: int
    span_s: float


class Guard(NamedTuple):
    """The arrays are by converter, and the changes for one tick."""

    limit_mw: Floats
    rise_mw: Floats
    fall_mw: Floats
    trend: int
    lookahead: float
    quiet_hz: float
    arm_hz: float


class Curves(NamedTuple):
    """The fence."""

    is_there: bool
    # (4, point): the votes' weights, oldest first, in the level, the look ahead, and the level's two ends.
    readings: Floats
    floor: Floats  # (point, Hz and share)
    ceiling: Floats
    spike_hz: float
    trigger_hz: float
    reset_hz: float
    block_share: float
    block_us: int  # 0 with no block
    is_owed_both_ways: bool
    tick_us: int
    release_per_s: float


class Timers(NamedTuple):
    """Each episode's contracted block."""

    left_us: Indices
    is_cut: Flags
    is_spent: Flags


class World(NamedTuple):
    batch: Batch
    course: Course
    choices: Choices
    timers: Timers
    sight: Sight
    guard: Guard
    curves: Curves


class Network(NamedTuple):
    """The features, each hidden layer and the raw output."""

    weights: tuple[Floats, ...]  # (output, input)
    transposed: tuple[Floats, ...]
    biases: tuple[Floats, ...]
    ranges: Floats  # (layer, least and most)
    relu_output: bool
    fall_share: float
    rise_mw: Floats
