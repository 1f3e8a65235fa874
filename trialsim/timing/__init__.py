"""Pure functions of time that both the simulated world and the analysis need."""
