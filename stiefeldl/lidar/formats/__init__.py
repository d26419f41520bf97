"""The point formats that need more than a table reader, and the checks that their readers lack."""
