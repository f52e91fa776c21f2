_target_: ecgnets.datamodules.st_leads.ShapesInLeads
patients: null  # of the imposed shapes; null for all 73
minutes: 30
strips: null  # of PTB-XL; null for all
seed: ${seed}
