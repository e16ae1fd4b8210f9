#!lua flags=no-writes
-- The bytes that an owner could store in an empty store.

return math.min(capacity(arg, survey()), 2 ^ 53)
