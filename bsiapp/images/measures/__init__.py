"""The measures of change: a folder for each family of the methods in `bsiapp.common.methods`."""
