#!lua flags=allow-oom

local job = held_job()
if job then keep_checkpoint(job) else discard_staged() end
