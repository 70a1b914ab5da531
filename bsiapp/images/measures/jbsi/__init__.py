"""The joint boundary shift integral."""
