"""The study wing: from records and a table of visits to all that a user reads. It opens no scan."""
