"""The work of each subcommand, apart from its options so that `--help` need not import it."""
