"""For people: probe, check, replay, and readers and writers of recordings."""
