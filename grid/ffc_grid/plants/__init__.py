"""The linear and the detailed plant, alone and in closed loop."""
