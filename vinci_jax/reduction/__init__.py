"""An observation to its row: the plan, the two twins, metrics and rules, and quality control."""
