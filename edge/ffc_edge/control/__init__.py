"""Samples to setpoints: time, vote, arming, modes and guard. No I/O, no clock, standard library only."""
