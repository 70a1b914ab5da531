"""Where the wings meet: each participant's record of what was measured from what, and its place on the disk."""
