"""The built-in problems. Each offers formulations and knows no solver."""
