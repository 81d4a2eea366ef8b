"""The parts of `jc.read`: a source becomes a `Table`, its columns get roles, its cells become times."""
