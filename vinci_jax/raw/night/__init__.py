"""Finding a night's files, telling which is which, and grouping them into observations."""
