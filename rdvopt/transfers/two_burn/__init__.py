"""A Lambert arc between two burns."""
