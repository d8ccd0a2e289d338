"""Work on a dask cluster, and what must travel with it."""
