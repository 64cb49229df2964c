"""How numba is made to compile kernels quickly, and once. Only here are its internals touched."""
