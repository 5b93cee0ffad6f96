"""Measurements of l1core against its peers and its papers. Run each module with `python -m`."""

import os

os.environ.setdefault("L1CORE_INTERPRET", "0")  # a warm-up run must compile, however small its problem
