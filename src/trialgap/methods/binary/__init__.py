"""Methods that fill in missing successes and failures."""
