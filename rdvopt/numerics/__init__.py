"""Numerical tools that know no orbit: compiling, vectors, intervals and linear algebra."""
