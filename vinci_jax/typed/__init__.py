"""Files that people type or save: settings and tables, in whatever form they come."""
