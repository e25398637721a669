import sys


def conclude(verdicts):
    """Prints each (target, held), and exits with 1 if one is missed."""
    for target, held in verdicts:
        print("holds: " if held else "MISSED:", target)
    sys.exit(not all(held for _, held in verdicts))
