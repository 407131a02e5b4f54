"""What events and setpoints do to a grid, measured on the plant that the bench plays."""
