"""The training environment, DDPG, runs and evaluation."""
