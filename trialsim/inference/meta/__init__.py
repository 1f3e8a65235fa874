"""A prior from earlier studies (Neuenschwander et al. 2010; Schmidli et al. 2014)."""
