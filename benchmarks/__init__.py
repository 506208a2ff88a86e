"""Speed and memory, beside NumPy and the open peers. Run with `make bench`."""
