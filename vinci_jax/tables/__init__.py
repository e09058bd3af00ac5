"""The one reader of the tables that people type, paste or download.

``formats`` and ``latex`` cut a file into cells. ``headings`` finds which column holds which field,
``cells`` turns a cell into a value, and ``reading`` accounts for every line. ``kinds`` declares the
fields of each kind of table. ``docs/reference/tables.md`` says what a table may look like.
"""
