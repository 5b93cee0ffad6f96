"""Many problems on one A: paths, many targets, and cross-validation."""
