"""From tables to models: reading them, treating their columns, and `fit`. The command shares all of it."""
