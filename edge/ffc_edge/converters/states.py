"""The driver's states, and the one table by which they change. A state says how well the converter is known."""

from enum import StrEnum


class State(StrEnum):
    SEARCHING = "searching"  # it may be any device, so it is discovered first
    CHECKING = "checking"  # what it holds is in doubt, so it is read first
    ARMING = "arming"  # its dead-man has just been set, and is read back first
    SURPRISED = "surprised"  # it holds what nobody here wrote, so it is first asked whether it is still ours
    JUST_READ = "just read"  # a write may follow at once
    JUST_WRITTEN = "just written"  # a reading that is due goes before the next write
    FOLLOWING = "following"
    RELEASED = "released"  # it has been put back as it was found


class Event(StrEnum):
    # A request has been answered:
    DISCOVERED = "discovered"
    READ = "read"
    POLLED = "polled"  # for its status
    ARMED = "armed"
    WRITTEN = "written"
    RESTORED = "restored"
    # What may come of one:
    SURPRISE = "surprise"
    DOUBT = "doubt"  # an exchange has failed, its scale has changed, or its dead-man may be running out
    STRANGER = "stranger"  # it is unfit, has lost what it had, or has been away for longer than its dead-man runs


SEARCHING, CHECKING, ARMING, SURPRISED, JUST_READ, JUST_WRITTEN, FOLLOWING, RELEASED = State
# Where the table has this, the request is never made in that state.
NO = None

# fmt: off
_TABLE = {
    #              discovered read       polled     armed   written       restored  surprise   doubt      stranger
    SEARCHING:    (CHECKING,  NO,        NO,        NO,     NO,           NO,       NO,        SEARCHING, SEARCHING),
    CHECKING:     (NO,        JUST_READ, NO,        NO,     NO,           NO,       SURPRISED, CHECKING,  SEARCHING),
    ARMING:       (NO,        JUST_READ, NO,        NO,     NO,           NO,       SURPRISED, CHECKING,  SEARCHING),
    SURPRISED:    (NO,        NO,        FOLLOWING, NO,     NO,           NO,       NO,        CHECKING,  SEARCHING),
    JUST_READ:    (NO,        JUST_READ, FOLLOWING, ARMING, JUST_WRITTEN, RELEASED, SURPRISED, CHECKING,  SEARCHING),
    JUST_WRITTEN: (NO,        JUST_READ, FOLLOWING, ARMING, JUST_WRITTEN, NO,       SURPRISED, CHECKING,  SEARCHING),
    FOLLOWING:    (NO,        JUST_READ, FOLLOWING, ARMING, JUST_WRITTEN, NO,       SURPRISED, CHECKING,  SEARCHING),
    RELEASED:     (NO,        NO,        NO,        NO,     NO,           NO,       NO,        NO,        RELEASED),
}
# fmt: on
NEXT_STATE = {(state, event): after for state, row in _TABLE.items() for event, after in zip(Event, row) if after}
