#!lua flags=no-writes
-- A job's state and format, and the first chunk of its open query if it has one.

local job = owned_job()
return job and {job.state, job.format, call('HGET', job.key .. ':query', 0)}
