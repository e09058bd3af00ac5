"""How far a night can be trusted. ``docs/nights.md`` gives the rules."""
