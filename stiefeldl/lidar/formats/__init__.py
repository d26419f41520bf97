"""The point formats.

A reader takes a path and whether fields are wanted, and returns a `Cloud` with a row for each of
the file's. A writer takes a path and a `Cloud`, and returns the names of the fields it left out.
"""
