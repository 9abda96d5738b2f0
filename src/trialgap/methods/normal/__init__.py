"""Methods that rest on a multivariate normal model of the repeated outcomes."""
