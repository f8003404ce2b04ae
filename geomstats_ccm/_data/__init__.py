"""From what users pass to checked blocks of rows, in memory, on disk or on Dask."""
