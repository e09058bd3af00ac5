"""What every layer uses: errors, status codes, names, dates, tables, files and processes."""
