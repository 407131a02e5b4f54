"""A bound on the frequency that holds whatever the network outputs. It needs no torch."""
