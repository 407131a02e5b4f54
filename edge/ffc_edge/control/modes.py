"""The controller's modes, and the one table by which they change.

A tick takes two steps through the table. What the controller sees picks the mode whose request goes to
the guard. Where the guard has left the setpoints then picks the mode that is reported.
"""

from enum import StrEnum

from ffc_edge.control import state as bits


class Mode(StrEnum):
    # With every setpoint at zero:
    IDLE = "idle"  # nothing to answer; the energy budget refills
    ARMED = "armed"  # an event, which the actor does not answer yet
    WAITING = "waiting"  # no usable data, as yet only briefly
    STOPPED = "stopped"
    # With a setpoint away from zero:
    SUPPORTING = "supporting"
    HOLDING = "holding"
    RELEASING = "releasing"
    STOPPING = "stopping"


class Cue(StrEnum):
    # What the controller sees:
    EVENT = "event"
    LONE_EVENT = "lone event"  # only one of several stations has a vote
    QUIET = "quiet"
    GAP = "gap"  # no usable data or no usable actor, for up to `hold_s`
    LOST = "lost"  # and for longer
    # Where the guard has left the setpoints, or where a converter was found:
    AT_ZERO = "at zero"
    OFF_ZERO = "off zero"
    LIFTED = "lifted"  # off zero, and the fence's floor has put a setpoint there
    # At any time:
    STOP = "stop"


IDLE, ARMED, WAITING, STOPPED, SUPPORTING, HOLDING, RELEASING, STOPPING = Mode

# fmt: off
_TABLE = {
    #            event       lone event  quiet      gap       lost       at zero  off zero    lifted      stop
    IDLE:       (ARMED,      IDLE,       IDLE,      WAITING,  IDLE,      IDLE,    HOLDING,    SUPPORTING, STOPPED),
    ARMED:      (ARMED,      IDLE,       IDLE,      WAITING,  IDLE,      ARMED,   SUPPORTING, SUPPORTING, STOPPED),
    WAITING:    (ARMED,      IDLE,       IDLE,      WAITING,  IDLE,      WAITING, HOLDING,    SUPPORTING, STOPPED),
    STOPPED:    (STOPPED,    STOPPED,    STOPPED,   STOPPED,  STOPPED,   STOPPED, STOPPING,   STOPPING,   STOPPED),
    SUPPORTING: (SUPPORTING, SUPPORTING, RELEASING, HOLDING,  RELEASING, ARMED,   SUPPORTING, SUPPORTING, STOPPING),
    HOLDING:    (SUPPORTING, SUPPORTING, RELEASING, HOLDING,  RELEASING, WAITING, HOLDING,    SUPPORTING, STOPPING),
    RELEASING:  (SUPPORTING, SUPPORTING, RELEASING, HOLDING,  RELEASING, IDLE,    RELEASING,  SUPPORTING, STOPPING),
    STOPPING:   (STOPPING,   STOPPING,   STOPPING,  STOPPING, STOPPING,  STOPPED, STOPPING,   STOPPING,   STOPPING),
}
# fmt: on
NEXT_MODE = {(mode, cue): after for mode, row in _TABLE.items() for cue, after in zip(Cue, row)}

# What each mode asks of the guard. All others ask it to release.
STEERED_BY_ACTOR = (ARMED, SUPPORTING)
KEEPING_SETPOINTS = (HOLDING, WAITING)
READY_FOR_AN_EVENT = (IDLE, WAITING)
REFILLING = (IDLE, STOPPED)
STOPPED_OR_STOPPING = (STOPPED, STOPPING)

FLAGS = {
    IDLE: 0,
    ARMED: bits.ACTIVE,
    WAITING: 0,
    STOPPED: bits.STOPPING,
    SUPPORTING: bits.ACTIVE,
    HOLDING: bits.ACTIVE | bits.HOLDING,
    RELEASING: bits.ACTIVE | bits.RELEASING,
    STOPPING: bits.ACTIVE | bits.RELEASING | bits.STOPPING,
}
