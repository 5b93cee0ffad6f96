"""One script for each paper, which prints our figures beside the published ones."""
