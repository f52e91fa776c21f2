"""The data, modules and scoring of a run on a cohort of QRS complexes."""
