"""Tuning a design: its thresholds and size to their targets, and grids of variants."""
