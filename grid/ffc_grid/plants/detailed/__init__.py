"""The nonlinear plant: power flow, initial state, and a compiled time-stepping kernel."""
