"""The papers' own comparisons, run again. `make papers` rewrites the figures in docs/papers.md."""
