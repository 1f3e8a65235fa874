"""Tuning a design: its threshold and size to their targets, and grids of variants."""
