#!lua flags=allow-oom
-- Raise a job's reservation to arg.room, now that its holder has checked it.

local job = held_job()
local more = job and arg.room - select(2, charged(job.key)) or 0
if more <= 0 then return end
return lack_of_bytes(account_of(job), more, 0) or surcharge(job.key, job.owner, 0, more)
