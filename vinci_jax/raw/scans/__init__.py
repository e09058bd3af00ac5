"""From a raw file's table of frames to a batch of scans."""
