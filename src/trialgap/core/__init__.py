"""What every layer uses: the trial, the record, a stage's output, errors, labels and limits."""
