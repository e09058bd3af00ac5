"""A whole archive calibrated as one problem. ``docs/method/joint.md`` gives the method."""
