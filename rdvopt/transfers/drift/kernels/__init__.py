"""A transfer in mean elements: its estimate, its matching conditions and its descent."""
