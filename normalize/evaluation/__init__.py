"""From hypotheses to scores, tables, plots and the report."""
