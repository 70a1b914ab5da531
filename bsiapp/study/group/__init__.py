"""The group level: one study, from tables to tables."""
