"""The parts of `jc.read`: a source becomes a `RawTable`, its columns get roles, its cells become times."""
