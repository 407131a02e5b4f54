"""Other programs' grid files into cases."""
