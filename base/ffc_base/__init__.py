"""Errors, files, the clock, typed tables and plots, which every package shares."""
