"""What every reader gives and takes: logs of records, checks of them, files, and the reading options."""
