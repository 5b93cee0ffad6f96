"""Measurements of l1core against its peers and its papers. Run each module with `python -m`."""
