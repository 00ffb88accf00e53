"""Public sample data, and the recipe of the built-in profiles."""
