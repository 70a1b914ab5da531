"""The aligned visits, and what several measures derive from them."""
