"""From the guard's setpoints to a converter: one driver with no I/O, and under it a module for each protocol."""
