"""Wires, emulated PMUs and converters, and the device under test."""
