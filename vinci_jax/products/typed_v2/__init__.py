"""Tables of V², as papers print them and people type them, and our own CSV export."""
