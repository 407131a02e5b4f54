"""Readers of what other tools recorded: CSV, COMTRADE, and C37.118 as raw bytes or packets."""
