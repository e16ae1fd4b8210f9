#!lua flags=allow-oom
-- Free what a writer that was stopped had staged.

for _, key in ipairs(arg.keys) do discard(key) end
