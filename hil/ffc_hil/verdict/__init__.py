"""Judging, results, comparison and evidence."""
