"""The image wing: from one participant's scans to a record. It knows no date, age or group."""
