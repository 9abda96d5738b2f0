# Plain `snakemake` reads this. One failed analysis must not cost the others.
keep-going: true
