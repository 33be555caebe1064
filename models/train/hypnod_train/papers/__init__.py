"""Trains the five published systems. `docs/published-systems.md` describes them."""
