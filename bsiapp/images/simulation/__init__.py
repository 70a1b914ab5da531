"""Heads that change, and scanners that image them."""
