"""The methods that fly from one body to another, each with its kernels."""
