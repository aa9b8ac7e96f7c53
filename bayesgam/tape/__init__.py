"""Record a formula once, differentiate it, and run it at compiled speed without compiling it.

`traced` and `ops` record a formula as a `graph` of calls to `kernels`, and `gradient` adds its
derivatives. `schedule` puts the calls in order, and `program` lays them out as instructions for the
one compiled interpreter.
"""
