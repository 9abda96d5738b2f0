"""One folder per family of methods, and beside them what the families build on."""
