"""What the user states, as frozen validated models, and reading it from TOML."""
