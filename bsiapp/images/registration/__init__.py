"""Linear registration in which no scan is the target."""
