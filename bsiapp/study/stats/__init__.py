"""Statistics across participants: tables in, tables out. No image is seen here."""
