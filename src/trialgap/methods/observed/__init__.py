"""Methods that analyse the outcomes at hand, with no model for the missing ones."""
