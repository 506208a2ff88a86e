"""The mathematics. Nothing here knows of files, Dask or Prefect."""
