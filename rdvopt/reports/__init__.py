"""An answer as arcs, columns and tables, for people and for files."""
