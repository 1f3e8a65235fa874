"""A real trial: its analysis at a look, and the forecast of its rest."""
