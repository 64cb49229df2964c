"""Tours of least time under caps on their legs, from the earliest arrival under each cap."""
