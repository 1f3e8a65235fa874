"""A data cut in; posteriors, evidence and predictions out."""
