"""The parts that every model and solver shares. Nothing here knows an orbit or a back end."""
