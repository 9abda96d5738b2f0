"""The tables of a study report, as rows of text that any format can draw."""
