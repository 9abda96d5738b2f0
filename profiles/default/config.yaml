# Plain `snakemake` reads this. One failed analysis must not cost the others.
keep-going: true
# The default starts a solver each time that it chooses a job, which takes longer than most jobs.
scheduler: greedy
