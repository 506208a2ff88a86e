"""Dask: getting a cluster, fanning blocks out and reducing them."""
