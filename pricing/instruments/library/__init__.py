"""The library of term sheets. Each is a TOML file here, written in the payoff language."""
