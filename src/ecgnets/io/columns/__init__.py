"""From the columns of any table, whatever file held it, to leads."""
