"""Jobs, sweeps and matrices in Redis, the only truth about them.

Every change is one Lua script, so it is whole or absent whatever is killed. lua/prelude/keys.lua lists the keys.
"""
