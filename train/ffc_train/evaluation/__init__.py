"""A policy beside the baselines, and how far it reaches. Needs no torch."""
