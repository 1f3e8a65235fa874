"""Probabilities by closed form, series and quadrature. Nothing here knows of trials."""
