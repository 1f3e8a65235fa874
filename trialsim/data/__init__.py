"""Real trials' files into a data cut."""
