"""Files in: scans, times, groups, and users' masks, atlases and tables."""
