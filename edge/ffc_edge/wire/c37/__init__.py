"""IEEE C37.118 (2005 and 2011) as bytes in and values out, with no I/O."""
