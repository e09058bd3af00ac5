"""From raw files, or stored scans, to the nights of a result folder."""
