"""The group level: one study, from records and tables to tables and pages."""
