"""``merge``: one folder from several, of results or packed."""
