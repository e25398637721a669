"""The language of term sheets: its syntax, its functions, and its compiler."""
