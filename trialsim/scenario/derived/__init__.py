"""What follows from a scenario: its nulls, its planned schedule, and how its arms truly stand."""
