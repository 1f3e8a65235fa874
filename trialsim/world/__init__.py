"""The truth: who arrives when, and what would happen to each patient on each arm."""
