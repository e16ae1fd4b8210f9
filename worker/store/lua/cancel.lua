#!lua flags=allow-oom

local job = owned_job()
if job then cancel_job(job) end
return job and 1 or 0
