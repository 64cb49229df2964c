"""An answer as files, and a model as a problem, for other programs."""
