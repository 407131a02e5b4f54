"""For people: probe, check, commissioning, replay, the review, and the export of flight records."""
