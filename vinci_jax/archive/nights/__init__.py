"""The nights of a run: finding them, telling which are left to do, and the work on one."""
