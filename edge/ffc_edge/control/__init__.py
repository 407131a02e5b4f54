"""Samples to setpoints: time, vote, arming, modes, fence and guard. No I/O, no clock, standard library only."""
