"""Where night tasks run: this process, a pool on this machine, or a Dask cluster."""
