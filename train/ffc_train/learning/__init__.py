"""The environment, DDPG, polishing and the run folder. Needs torch."""
