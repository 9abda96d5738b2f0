# Writes workspace.rda, which test_r_data.py reads. Run it in this folder, in a UTF-8 locale.
visits <- data.frame(
  arm = factor(c("A", "B", "A", "B"), c("B", "A")),
  y = structure(c(1.5, NA, 3, 4), label = "Pain score"),
  dose = factor(c(20, 10, 20, 5)),
  site = as.character(c(701L, 705L, NA, 900L)),
  cured = c(TRUE, NA, FALSE, TRUE),
  grade = ordered(c("low", "high", "low", NA), c("low", "high")),
  day = as.Date(c("2020-01-02", NA, "2020-03-04", "2020-01-02")),
  town = iconv(c("Orl\u00e9ans", "Bern", "Bern", "Bern"), "UTF-8", "latin1")
)
visits$answer <- structure(
  c(1, 2, -9, 8),
  labels = c(Mild = 1, Severe = 2), na_values = -9, na_range = c(7, 8),
  class = c("haven_labelled_spss", "haven_labelled")
)
visits$notes <- list(1, "a", NULL, 1:3)
others <- data.frame(x = 1:2)
double <- function(x) 2 * x
save(visits, others, double, file = "workspace.rda")
