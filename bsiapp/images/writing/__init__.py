"""Images out: maps, transforms, surfaces and pictures."""
