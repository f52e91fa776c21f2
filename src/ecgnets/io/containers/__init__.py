"""General containers of arrays and tables, which say little of what is in them."""
