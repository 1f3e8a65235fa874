"""The SimPy processes that play one trial out in calendar time."""
