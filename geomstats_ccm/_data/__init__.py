"""Users' input as checked blocks of rows, in memory, on disk or on Dask."""
