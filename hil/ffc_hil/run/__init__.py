"""Suites, link faults, and playing one test."""
