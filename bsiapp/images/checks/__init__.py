"""Checks of the images: measurements of doubt, and the findings that follow from them."""
