"""One module for each subcommand, holding its options and importing nothing heavy."""
