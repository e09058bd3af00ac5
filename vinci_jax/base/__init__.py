"""What every layer uses: errors, names, dates, words, files and processes."""

import time

IMPORTED_AT = time.time()
"""A source file that changed after this may differ from the code that runs."""
