"""Errors, files and typed tables that every package shares. Standard library only."""
