"""Studies and timings. This file keeps a library's stray `benchmarks` from hiding the folder."""
