"""Simulating many trials, and storing and summarising them."""
