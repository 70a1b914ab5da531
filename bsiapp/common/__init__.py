"""What both wings know: the names of methods and regions, settings, errors, and a volume's geometry."""
