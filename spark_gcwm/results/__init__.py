"""What a fit produces: its tables, and the files that hold them."""
