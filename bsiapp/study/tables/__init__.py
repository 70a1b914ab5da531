"""The study's tables: visits, times, groups, exclusions, and other tools' measures."""
