"""How far a night can be trusted. ``docs/method/nights.md`` gives the rules."""
