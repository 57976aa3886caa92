"""From a file's bytes to a table of cells, one kind of file at a time."""
