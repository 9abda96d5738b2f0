"""Methods that weight the observed outcomes to stand for the missing ones."""
