"""Errors, files, typed tables and plots, which every package shares."""
