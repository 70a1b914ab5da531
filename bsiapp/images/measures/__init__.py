"""The measures of change: a module for each family of the methods in `bsiapp.common.methods`."""
