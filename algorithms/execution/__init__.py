"""Running work: tiles, progress, cancelling, threads, worker processes and Dask."""
