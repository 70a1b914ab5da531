"""Images in: scans, and the user's masks, labels and gradient coefficients."""
