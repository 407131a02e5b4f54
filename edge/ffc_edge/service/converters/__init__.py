"""From the guard's setpoints to a converter's registers: one driver with no I/O, and a register map under it."""
