"""Greeks, scenarios and a note's statistics. Each is built from further prices."""
