"""One module for each file format, and a row for it in `registry.FORMATS`."""
