"""Translation to and from CVXPY. Importing a module of this package loads CVXPY."""
