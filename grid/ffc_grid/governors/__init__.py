"""One module for each kind of governor, with its keys, its block diagram and its DYR records."""
