"""Reading the tables that people type, or save from a spreadsheet."""
