"""The command line. A module here adds commands with `add_commands(subparsers)`, or by subclassing `FilterCommand`."""
