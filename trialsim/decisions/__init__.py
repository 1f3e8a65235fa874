"""Evidence in, actions out: stop, drop an arm, reallocate."""
