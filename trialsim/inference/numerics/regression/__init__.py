"""Regressions with one linear predictor: small likelihoods, one fitting routine, and the posterior around its mode."""
