"""Everything between a problem and its result: methods, reductions, the search for dual points, and the loop."""
