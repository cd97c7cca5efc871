"""Running jobs on Dask, and keeping a record of each run."""
