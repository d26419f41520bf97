"""Reading and writing files that belong to no one application."""
