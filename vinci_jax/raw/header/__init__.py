"""What a raw file's primary header says, and whether its cards agree."""
