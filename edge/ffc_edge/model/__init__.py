"""Bundle, signature, interpreter, site file, and whether they fit each other."""
