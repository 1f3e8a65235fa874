"""The tables of a scenario, as frozen models."""
