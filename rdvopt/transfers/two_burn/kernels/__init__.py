"""The cost of a two-burn leg by its two times: grids, derivatives and descent."""
