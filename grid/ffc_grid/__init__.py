"""Cases, plant models, contingencies, scoring and model-based controllers."""
