"""The indirect method: Pontryagin's conditions, and starts for shooting on them."""
