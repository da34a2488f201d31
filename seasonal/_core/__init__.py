"""From a declaration to compiled code: structure, bound system, dispatch and faults."""
