"""A whole archive calibrated as one problem. ``docs/joint.md`` gives the method."""
