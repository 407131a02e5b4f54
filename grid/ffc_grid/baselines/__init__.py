"""What a policy is measured against: droop, MPC and the optimum."""
